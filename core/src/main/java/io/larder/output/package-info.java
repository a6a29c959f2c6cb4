/**
 * Formats text for people: {@link io.larder.output.Table} lays out columns, and {@link
 * io.larder.output.Terminal} knows the size and the abilities of the terminal.
 */
package io.larder.output;
