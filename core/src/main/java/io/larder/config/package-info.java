/**
 * The typed options that command-line flags, {@code mountOptions} and Kubernetes resources share,
 * and the credentials of a volume or bucket.
 *
 * <p>Start with {@link Settings}, which declares the general {@link Option}s and lists all of them.
 * {@link Options} holds the values that a user gave. {@link Access} says how to reach a volume.
 *
 * <p>To add an option, declare it in {@link Settings} or in the settings class of its subject, add
 * it to the list of a mount's or a cache server's options there, and run {@code hack/regenerate.sh}
 * to update the manual.
 */
package io.larder.config;
