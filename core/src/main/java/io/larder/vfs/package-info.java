/** The file system, with no kernel in it: names from a source, and bytes through the cache. */
package io.larder.vfs;
