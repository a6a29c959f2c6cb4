package io.larder.testkit;

import java.util.SplittableRandom;

/** Bytes that depend only on a seed, and do not compress. */
public final class SeededBytes {
  private SeededBytes() {}

  public static byte[] bytes(long seed, int length) {
    byte[] bytes = new byte[length];
    new SplittableRandom(seed).nextBytes(bytes);
    return bytes;
  }
}
