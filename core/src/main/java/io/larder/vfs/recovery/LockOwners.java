package io.larder.vfs.recovery;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * Who may hold POSIX locks on each file, and through which handle. The kernel never says that such
 * a lock has ended, only that an owner has closed a file.
 */
public final class LockOwners {
  private static final int MAX_OWNERS = 1 << 20;

  /** One owner's note. */
  public record Owner(long inode, long owner, long handle, int row) {}

  private final SharedTable table;

  /** By inode, then by owner. Most files have none. */
  private final Map<Long, Map<Long, Owner>> owners = new ConcurrentHashMap<>();

  LockOwners(SharedFile file) {
    table = new SharedTable(file, MAX_OWNERS, 3);
    table.rows().forEach((row, values) -> put(new Owner(values[0], values[1], values[2], row)));
  }

  /** Before the lock is asked for. */
  public synchronized void note(long inode, long owner, long handle) {
    Owner known = owners.getOrDefault(inode, Map.of()).get(owner);
    if (known == null || known.handle() != handle) {
      put(
          new Owner(
              inode,
              owner,
              handle,
              table
                  .add(inode, owner, handle)
                  .orElseThrow(
                      () ->
                          new LarderException(
                              Reason.TOO_MANY_OPEN, "the mount has too many locks"))));
    }
  }

  private void put(Owner noted) {
    Owner earlier =
        owners
            .computeIfAbsent(noted.inode(), _ -> new ConcurrentHashMap<>())
            .put(noted.owner(), noted);
    if (earlier != null) {
      table.remove(earlier.row());
    }
  }

  public List<Owner> of(long inode) {
    return List.copyOf(owners.getOrDefault(inode, Map.of()).values());
  }

  /**
   * If the owner is noted, runs the unlocking and returns true. A successor forgets the owner only
   * after that.
   */
  public boolean release(long inode, long owner, Runnable unlocking) {
    Owner taken = owners.containsKey(inode) ? take(inode, owner) : null;
    if (taken != null) {
      try {
        unlocking.run();
      } finally {
        table.remove(taken.row());
      }
    }
    return taken != null;
  }

  private synchronized @Nullable Owner take(long inode, long owner) {
    Map<Long, Owner> all = owners.get(inode);
    Owner taken = all == null ? null : all.remove(owner);
    if (all != null && all.isEmpty()) {
      owners.remove(inode);
    }
    return taken;
  }
}
