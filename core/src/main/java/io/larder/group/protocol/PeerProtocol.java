package io.larder.group.protocol;

import java.util.stream.IntStream;

/**
 * The versions and capabilities of the peer protocol that one side speaks, or that two sides have
 * agreed on.
 *
 * @param capabilities bit n stands for the {@link PeerRequest}'s operation n, up to 31; the higher
 *     bits are for other additions
 */
public record PeerProtocol(int oldestVersion, int newestVersion, long capabilities) {
  /** Version 1 exchanges no capabilities, and has these operations. */
  static final PeerProtocol VERSION_1 = new PeerProtocol(1, 1, operationsUpTo(PeerRequest.PIN));

  public static final PeerProtocol CURRENT =
      new PeerProtocol(1, 2, operationsUpTo(PeerRequest.PIN));

  private static long operationsUpTo(int last) {
    return IntStream.rangeClosed(1, last).mapToLong(operation -> 1L << operation).sum();
  }

  boolean speaks(int version) {
    return oldestVersion <= version && version <= newestVersion;
  }

  public boolean hasOperation(int operation) {
    return (capabilities & (1L << operation)) != 0;
  }

  /** What this side has in common with one that speaks the version and has these capabilities. */
  PeerProtocol agree(int version, long otherCapabilities) {
    return new PeerProtocol(version, version, capabilities & otherCapabilities);
  }

  String describeVersions() {
    return oldestVersion == newestVersion
        ? "version " + newestVersion
        : "versions " + oldestVersion + " to " + newestVersion;
  }
}
