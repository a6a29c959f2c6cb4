/** TODO. */
package io.larder.cli.volume;
