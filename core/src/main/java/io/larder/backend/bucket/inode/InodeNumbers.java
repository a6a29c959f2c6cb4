package io.larder.backend.bucket.inode;

import io.larder.base.Hashing;

/**
 * Builds the numbers of a bucket's inodes. They are positive, and never collide with the kernel's
 * root (1) or the special files. The lowest bits hold a number's kind.
 */
public final class InodeNumbers {
  static final long DIRECTORY = 0;

  /** A file that was found in the bucket. Its number is a hash of its key and its ETag. */
  static final long FOUND = 1;

  /** A file that this mount has created. Its number is random. */
  static final long CREATED = 2;

  /** A record in an inode table that is no inode, and that the kernel never sees. */
  static final long NOTE = 3;

  private static final int KIND_BITS = 2;

  private InodeNumbers() {}

  static long of(long hash, long kind) {
    return 1L << 61 | hash >>> (3 + KIND_BITS) << KIND_BITS | kind;
  }

  static long hashOf(long seed, String text) {
    long hash = seed;
    for (int at = 0; at < text.length(); at++) {
      hash = Hashing.mix(hash, text.charAt(at));
    }
    return Hashing.mix(hash, -1 - text.length());
  }

  public static boolean isDirectory(long inode) {
    return (inode & ((1 << KIND_BITS) - 1)) == DIRECTORY;
  }
}
