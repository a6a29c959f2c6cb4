/**
 * Formats text for people: {@link io.larder.cli.output.Table} lays out columns, and {@link
 * io.larder.cli.output.Terminal} knows the size and the abilities of the terminal.
 */
package io.larder.cli.output;
