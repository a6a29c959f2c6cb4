/** TODO. */
package io.larder.cli.warmup;
