package io.larder.handover;

import java.util.List;
import java.util.Optional;

/**
 * A mount as its {@link FdStore} sees it.
 *
 * @param servers those that are connected, oldest first
 * @param failure why the last server did not start, unless one has started since
 * @param isOverdue whether callers have waited for a server for as long as they may
 */
public record MountStatus(
    Hold hold, List<Server> servers, Optional<String> failure, boolean isOverdue) {
  /** What the keeper has of the kernel's connection. */
  public enum Hold {
    /** It has restarted, and no server has brought the descriptors yet. */
    AWAITED,
    HELD,
    /** Nobody brought them: every holder has died. */
    LOST,
    UNMOUNTED
  }

  /** {@code id} is that of the connection. */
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

  /** The newest of this kind. */
  public Optional<Server> find(ServerReport.Role role, ServerReport.Phase phase) {
    return servers.reversed().stream().filter(server -> server.is(role, phase)).findFirst();
  }

  /** Why the mount is degraded, if it is. */
  public Optional<String> trouble() {
    return serving().map(List::of).orElse(servers).stream()
        .map(server -> server.report().trouble())
        .filter(text -> !text.isEmpty())
        .findFirst();
  }
}
