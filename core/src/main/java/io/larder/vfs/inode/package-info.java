/** TODO. */
package io.larder.vfs.inode;
