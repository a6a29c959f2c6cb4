/** TODO. */
package io.larder.cli.output;
