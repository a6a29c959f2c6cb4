/** TODO. */
package io.larder.backend.bucket.inode;
