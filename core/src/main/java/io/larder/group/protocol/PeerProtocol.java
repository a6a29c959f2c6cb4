package io.larder.group.protocol;

import io.larder.group.protocol.PeerRequest.Operation;
import java.util.stream.IntStream;

/**
 * The versions and capabilities of the peer protocol that one side supports, or that two sides have
 * negotiated.
 *
 * @param capabilities a bit set in which bit n, up to 31, stands for the {@link Operation} with
 *     code n; the higher bits are reserved for other extensions
 */
public record PeerProtocol(int oldestVersion, int newestVersion, long capabilities) {
  /** Version 1 does not exchange capabilities, and always has exactly these operations. */
  static final PeerProtocol VERSION_1 =
      new PeerProtocol(1, 1, operationsUpTo(Operation.UPDATE_PIN));

  /** What this release supports. */
  public static final PeerProtocol CURRENT =
      new PeerProtocol(1, 2, operationsUpTo(Operation.UPDATE_PIN));

  private static long operationsUpTo(Operation last) {
    return IntStream.rangeClosed(1, last.code()).mapToLong(code -> 1L << code).sum();
  }

  boolean supports(int version) {
    return oldestVersion <= version && version <= newestVersion;
  }

  public boolean hasOperation(int operationCode) {
    return (capabilities & (1L << operationCode)) != 0;
  }

  /**
   * Returns what this side has in common with a peer that has this version and these capabilities.
   */
  PeerProtocol negotiate(int version, long otherCapabilities) {
    return new PeerProtocol(version, version, capabilities & otherCapabilities);
  }

  String describeVersions() {
    return oldestVersion == newestVersion
        ? "version " + newestVersion
        : "versions " + oldestVersion + " to " + newestVersion;
  }
}
