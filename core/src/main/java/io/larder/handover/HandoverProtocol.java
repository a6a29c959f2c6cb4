package io.larder.handover;

import io.larder.base.LarderException;
import java.util.Set;
import java.util.stream.Collectors;

/**
 * The versions and capabilities of the hand-over protocol that a process supports. Add a capability
 * for a change that the other side can do without, and a version for any other change. The last
 * release's version must stay in the range, because its FD stores and servers talk to this build's
 * during an upgrade.
 *
 * <p>Version 2 has no negotiation and refuses every other version number, but it ignores unknown
 * fields. A server therefore writes its greeting in its oldest version, and offers newer versions
 * and capabilities in extra fields.
 */
record HandoverProtocol(int oldestVersion, int newestVersion, Set<String> capabilities) {
  /** The first version in which an FD store responds to {@code HOLDING} with {@code ACCEPT}. */
  static final int NEGOTIATING_VERSION = 3;

  /** The server understands {@code REFUSE}, which tells it why it does not get the mount. */
  static final String REFUSAL_REASON = "refusal-reason";

  /**
   * The FD store responds to {@code CALLERS}. The server has to ask, because only the FD store is
   * sure to be in a PID namespace that shows the threads that FUSE requests name.
   */
  static final String KILLED_CALLERS = "killed-callers";

  /** The FD store registers backing files. One that lacks the privilege does not agree to this. */
  static final String BACKING_FILES = "backing-files";

  /** The FD store accepts {@code IMAGE}. */
  static final String IMAGES = "images";

  /** The server understands {@code OWN_THREADS}; see {@link FdStoreCalls}. */
  static final String OWN_THREADS = "own-threads";

  /** Both sides understand {@code CLAIMS}, {@code IDENTIFY}, {@code IDENTITY} and {@code QUOTA}. */
  static final String CLAIMS = "claims";

  /** The server responds to {@code CHECK}. */
  static final String CHECKS = "checks";

  static final HandoverProtocol CURRENT =
      new HandoverProtocol(
          2,
          3,
          Set.of(
              REFUSAL_REASON, KILLED_CALLERS, BACKING_FILES, IMAGES, CLAIMS, OWN_THREADS, CHECKS));

  HandoverProtocol without(String capability) {
    return new HandoverProtocol(
        oldestVersion,
        newestVersion,
        capabilities.stream()
            .filter(own -> !own.equals(capability))
            .collect(Collectors.toUnmodifiableSet()));
  }

  /** The version and the capabilities that one connection uses. */
  record Agreement(int version, Set<String> capabilities) {}

  /** The agreement that is safe to assume until the other side has responded. */
  Agreement beforeResponse() {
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
