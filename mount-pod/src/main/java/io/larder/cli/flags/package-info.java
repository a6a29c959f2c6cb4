/** TODO. */
package io.larder.cli.flags;
