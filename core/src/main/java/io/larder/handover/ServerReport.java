package io.larder.handover;

import io.larder.base.metrics.Staleness;
import org.jspecify.annotations.Nullable;

/**
 * The status that a server reports to its FD store. It is sent as JSON to processes of other
 * releases, so its components and constants cannot be renamed.
 *
 * @param host the server's host name, which in Kubernetes is the name of its pod
 * @param detail in the phase {@code FAILED}, the reason; in {@code SERVING}, why a mount that
 *     should be writable is read-only; in {@code PREPARED}, why the object store is unreachable;
 *     otherwise empty
 * @param trouble why the server is degraded, such as an outage of its back end; empty if it is
 *     healthy
 * @param isLeaving whether the server was asked to terminate, and is only waiting to be replaced
 * @param staleness null unless the mount is known to be stale
 * @param revision what the server was started with; null if it does not say
 */
public record ServerReport(
    Role role,
    String host,
    long pid,
    Phase phase,
    String detail,
    String trouble,
    boolean isLeaving,
    @Nullable Staleness staleness,
    MountAssignment.@Nullable Revision revision) {
  /** A report with only what Larder 0.1.0 sends. */
  public ServerReport(
      Role role,
      String host,
      long pid,
      Phase phase,
      String detail,
      String trouble,
      boolean isLeaving) {
    this(role, host, pid, phase, detail, trouble, isLeaving, null, null);
  }

  public enum Role {
    SERVER,
    /**
     * Another FD store, which wants to take the mount over. It reports the phase of its own server.
     */
    SUCCESSOR
  }

  public enum Phase {
    STARTING,
    /** The server has checked all that it can, and is waiting for the previous server to exit. */
    PREPARED,
    SERVING,
    FAILED
  }
}
