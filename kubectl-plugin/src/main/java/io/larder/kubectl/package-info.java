/**
 * The commands of {@code kubectl larder}. {@code api} reads the cluster, {@code facts} follows a
 * pod through it, and {@code diagnosis} judges what was found. The plugin runs on laptops, so it
 * calls nothing that only Linux has.
 */
package io.larder.kubectl;
