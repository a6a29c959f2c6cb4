/** The {@code larder} command. */
package io.larder.cli;
