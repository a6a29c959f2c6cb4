/** TODO. */
package io.larder.cli.serve;
