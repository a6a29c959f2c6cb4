/** TODO. */
package io.larder.vfs.spi;
