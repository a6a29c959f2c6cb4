/** The typed options that flags, {@code mountOptions} and resources share. */
package io.larder.config;
