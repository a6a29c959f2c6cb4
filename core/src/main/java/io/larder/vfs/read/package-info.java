/** TODO. */
package io.larder.vfs.read;
