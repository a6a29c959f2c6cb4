/** TODO. */
package io.larder.vfs.lock;
