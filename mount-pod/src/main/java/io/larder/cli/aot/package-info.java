/** TODO. */
package io.larder.cli.aot;
