package io.larder.backend.volume.meta;

import java.util.List;

/**
 * Renews one session's lease, and ends sessions. Locks and unlinked files last as long as the
 * lease.
 */
public interface SessionWriter {
  /**
   * The result of renewing a lease.
   *
   * @param wasListed false if the session is new, or if another client has ended it
   * @param expired some other sessions whose lease has expired
   */
  record Heartbeat(boolean wasListed, List<Long> expired) {}

  /** Registers the session or renews its lease, by the database's clock. */
  Heartbeat renew(SessionRegistry.Info info);

  /** Returns the files that this session keeps although they have no link. */
  List<Long> unlinkedFiles();

  /**
   * Releases a session's locks and discards its unlinked files. Another client's session is left
   * alone unless its lease has expired.
   */
  void end(long session);
}
