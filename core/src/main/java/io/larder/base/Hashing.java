package io.larder.base;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.security.SecureRandom;
import java.util.HexFormat;

/**
 * Hash functions and secure random bytes. Checksums, block placement and file versions depend on
 * the hashes, so their results must never change.
 */
public final class Hashing {
  private Hashing() {}

  /** Folds a value into a hash; every input bit affects every output bit. */
  public static long mix(long hash, long value) {
    // The multipliers and shifts are SplitMix64's.
    long x = hash + (value + 1) * 0x9e3779b97f4a7c15L;
    x = (x ^ (x >>> 30)) * 0xbf58476d1ce4e5b9L;
    x = (x ^ (x >>> 27)) * 0x94d049bb133111ebL;
    return x ^ (x >>> 31);
  }

  public static byte[] sha256(String text) {
    return sha256(text.getBytes(UTF_8));
  }

  public static byte[] sha256(byte[] bytes) {
    return newSha256().digest(bytes);
  }

  public static MessageDigest newSha256() {
    try {
      return MessageDigest.getInstance("SHA-256");
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("every JDK has SHA-256", e);
    }
  }

  /** Returns the first {@code bytes} bytes of the text's SHA-256, in hexadecimal. */
  public static String shortName(String text, int bytes) {
    return HexFormat.of().formatHex(sha256(text), 0, bytes);
  }

  public static byte[] randomBytes(int count) {
    byte[] bytes = new byte[count];
    Entropy.SOURCE.nextBytes(bytes);
    return bytes;
  }

  public static String randomHex(int bytes) {
    return HexFormat.of().formatHex(randomBytes(bytes));
  }

  /** Holds the generator, so that it is created only when it is first needed. */
  private static final class Entropy {
    static final SecureRandom SOURCE = new SecureRandom();
  }

  /**
   * Returns a candidate's score in weighted rendezvous hashing. The highest score wins the key, and
   * each candidate wins a share of the keys in proportion to its weight.
   */
  public static double rendezvous(long candidate, long key, double weight) {
    // StrictMath gives the same bits on every processor.
    return weight / -StrictMath.log(uniform(candidate, key));
  }

  /**
   * Returns false only if {@link #rendezvous} would be below {@code score}. This cheap test avoids
   * the logarithm for most candidates.
   */
  public static boolean rendezvousMayExceed(long candidate, long key, double weight, double score) {
    // -log(u) is at least 1 - u, and the factor covers rounding.
    return weight * 1.000001 >= score * (1 - uniform(candidate, key));
  }

  private static double uniform(long candidate, long key) {
    return ((mix(candidate, key) >>> 12) + 0.5) / 0x1p52;
  }
}
