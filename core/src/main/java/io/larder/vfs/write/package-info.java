/** TODO. */
package io.larder.vfs.write;
