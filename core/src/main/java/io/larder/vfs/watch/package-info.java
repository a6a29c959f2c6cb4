/** TODO. */
package io.larder.vfs.watch;
