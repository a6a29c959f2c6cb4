/** The commands for sealed data sets. */
package io.larder.cli.seal;
