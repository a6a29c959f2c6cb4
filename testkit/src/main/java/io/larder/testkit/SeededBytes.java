package io.larder.testkit;

import java.util.SplittableRandom;

/** Generates incompressible bytes that depend only on a seed. */
public final class SeededBytes {
  private SeededBytes() {}

  public static byte[] bytes(long seed, int length) {
    byte[] bytes = new byte[length];
    new SplittableRandom(seed).nextBytes(bytes);
    return bytes;
  }
}
