package io.larder.handover;

import io.larder.base.metrics.Staleness;
import java.util.List;
import java.util.Optional;

/**
 * A snapshot of a mount, as its {@link FdStore} sees it.
 *
 * @param servers the servers that are connected, oldest first
 * @param failure why the last server failed to start; empty if a server has started since
 * @param isOverdue whether programs have waited for a server for longer than the mount's options
 *     allow
 */
public record MountStatus(
    DescriptorState descriptorState,
    List<Server> servers,
    Optional<String> failure,
    boolean isOverdue) {
  /** Whether the FD store has the mount's descriptors, and whether they still work. */
  public enum DescriptorState {
    /** The FD store has restarted, and no server has returned the descriptors yet. */
    AWAITED,
    /** The FD store has the descriptors, and the FUSE connection is alive. */
    HELD,
    /** No server returned the descriptors, so every process that held them has died. */
    LOST,
    /** The FD store has the descriptors, but the kernel has ended the FUSE connection. */
    UNMOUNTED
  }

  /** A connected server and its latest report. The {@code id} identifies the connection. */
  public record Server(long id, ServerReport report, boolean isFrozen) {
    public boolean is(ServerReport.Role role, ServerReport.Phase phase) {
      return report.role() == role && report.phase() == phase;
    }
  }

  public Optional<Server> serving() {
    return find(ServerReport.Role.SERVER, ServerReport.Phase.SERVING);
  }

  /** The server that is serving the mount, unless it is frozen. */
  public Optional<Server> responsiveServer() {
    return serving().filter(server -> !server.isFrozen());
  }

  /** The most recently connected server that has this role and phase. */
  public Optional<Server> find(ServerReport.Role role, ServerReport.Phase phase) {
    return servers.reversed().stream().filter(server -> server.is(role, phase)).findFirst();
  }

  /** Why the mount is degraded, if it is. */
  public Optional<String> degradedReason() {
    return serving().map(List::of).orElse(servers).stream()
        .map(server -> server.report().trouble())
        .filter(text -> !text.isEmpty())
        .findFirst();
  }

  /** Why the mount is stale, if its server has found it so. */
  public Optional<Staleness> staleness() {
    return serving().map(server -> server.report().staleness());
  }

  /** Whether the mount is so stale that its programs cannot go on, whichever server it gets. */
  public boolean isUnusable() {
    return staleness().filter(found -> !found.isUsable()).isPresent();
  }
}
