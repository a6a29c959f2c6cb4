/** TODO. */
package io.larder.cli.monitor;
