/** What a file system keeps in shared memory, so that another process can go on from it. */
package io.larder.vfs.recovery;
