package io.larder.handover;

import io.larder.base.LarderException;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * The versions of the hand-over that a process speaks, and its capabilities. A change that a peer
 * can do without is a new capability, and any other is a new version. The last release's version
 * must stay in the range, as its keepers and servers meet this build's during an upgrade.
 *
 * <p>Version 2 knows no negotiation and refuses every other number, but it ignores unknown fields.
 * So a server writes its greeting in its oldest version, and offers the rest in such fields.
 */
record HandoverProtocol(int oldestVersion, int newestVersion, Set<String> capabilities) {
  /** The first version in which a keeper answers {@code HOLDING} with {@code ACCEPT}. */
  static final int NEGOTIATING_VERSION = 3;

  /** The server understands {@code REFUSE}, which tells it why it does not get the mount. */
  static final String REFUSAL_REASON = "refusal-reason";

  /** The keeper answers {@code CALLERS}. Only it is sure to see the threads that requests name. */
  static final String KILLED_CALLERS = "killed-callers";

  static final HandoverProtocol CURRENT =
      new HandoverProtocol(2, 3, Set.of(REFUSAL_REASON, KILLED_CALLERS));

  /** What one connection uses. */
  record Agreement(int version, Set<String> capabilities) {}

  /** What is safe to use until the peer has answered. */
  Agreement beforeAnswer() {
    return new Agreement(oldestVersion, Set.of());
  }

  /** The newest version and all the capabilities that both sides have. */
  Agreement agreeWith(HandoverProtocol peer) {
    int version = Math.min(newestVersion, peer.newestVersion);
    if (version < Math.max(oldestVersion, peer.oldestVersion)) {
      throw LarderException.unsupported(
          "the hand-over needs a common version, but one process speaks "
              + versions()
              + " and the other "
              + peer.versions()
              + "; upgrade one release at a time, or unmount first");
    }
    return new Agreement(
        version,
        capabilities.stream()
            .filter(peer.capabilities::contains)
            .collect(Collectors.toUnmodifiableSet()));
  }

  private String versions() {
    return oldestVersion == newestVersion
        ? "version " + oldestVersion
        : "versions " + oldestVersion + " to " + newestVersion;
  }
}
