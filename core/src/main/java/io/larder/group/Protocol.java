package io.larder.group;

import java.util.stream.IntStream;

/**
 * The versions and capabilities of the peer protocol that one side speaks, or that two sides have
 * agreed on.
 *
 * @param capabilities bit n stands for the {@link Request}'s operation n, up to 31; the higher bits
 *     are for other additions
 */
record Protocol(int oldestVersion, int newestVersion, long capabilities) {
  /** Version 1 exchanges no capabilities, and has these operations. */
  static final Protocol VERSION_1 = new Protocol(1, 1, operationsUpTo(Request.PIN));

  static final Protocol CURRENT = new Protocol(1, 2, operationsUpTo(Request.PIN));

  private static long operationsUpTo(int last) {
    return IntStream.rangeClosed(1, last).mapToLong(operation -> 1L << operation).sum();
  }

  boolean speaks(int version) {
    return oldestVersion <= version && version <= newestVersion;
  }

  boolean hasOperation(int operation) {
    return (capabilities & (1L << operation)) != 0;
  }

  /** What this side has in common with one that speaks the version and has these capabilities. */
  Protocol agree(int version, long otherCapabilities) {
    return new Protocol(version, version, capabilities & otherCapabilities);
  }

  String describeVersions() {
    return oldestVersion == newestVersion
        ? "version " + newestVersion
        : "versions " + oldestVersion + " to " + newestVersion;
  }
}
