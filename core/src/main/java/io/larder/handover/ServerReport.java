package io.larder.handover;

/**
 * What a server says of itself.
 *
 * @param host in Kubernetes, the name of its pod
 * @param detail why it failed; or while it serves, why a mount that was to be writable is not
 * @param trouble why it is degraded, or empty
 * @param isLeaving whether it was asked to end, and only waits to be relieved
 */
public record ServerReport(
    Role role,
    String host,
    long pid,
    Phase phase,
    String detail,
    String trouble,
    boolean isLeaving) {
  public enum Role {
    SERVER,
    /** Another keeper, which wants to take the mount over. It tells of its own server. */
    SUCCESSOR
  }

  public enum Phase {
    STARTING,
    /** It has checked what it can, and waits for the server before it to exit. */
    PREPARED,
    SERVING,
    FAILED
  }
}
