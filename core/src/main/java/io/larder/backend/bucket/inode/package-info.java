/**
 * Gives a bucket's objects inode numbers, and remembers what each number stands for. Start at
 * {@link io.larder.backend.bucket.inode.InodeMapper}.
 */
package io.larder.backend.bucket.inode;
