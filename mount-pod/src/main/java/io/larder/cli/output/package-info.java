/** Shows the progress of a command that takes a while. */
package io.larder.cli.output;
