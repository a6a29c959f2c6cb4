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
 * The owners that may hold POSIX locks on each file, and the handle that each of them used. The
 * kernel never reports that such a lock has ended, but only that an owner has closed a file, so the
 * server has to keep track of the owners itself.
 */
public final class LockOwners {
  private static final int MAX_OWNERS = 1 << 20;

  /** One owner on one file, and its row in shared memory. */
  public record Owner(long inode, long owner, long handle, int row) {}

  private final SharedTable table;

  /** The owners by inode, and then by owner id. Most files have none. */
  private final Map<Long, Map<Long, Owner>> owners = new ConcurrentHashMap<>();

  LockOwners(SharedFile file) {
    table = new SharedTable(file, MAX_OWNERS, 3);
    table.rows().forEach((row, values) -> put(new Owner(values[0], values[1], values[2], row)));
  }

  /** Records an owner. Call this before requesting the lock. */
  public synchronized void record(long inode, long owner, long handle) {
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

  private void put(Owner recorded) {
    Owner earlier =
        owners
            .computeIfAbsent(recorded.inode(), _ -> new ConcurrentHashMap<>())
            .put(recorded.owner(), recorded);
    if (earlier != null) {
      table.remove(earlier.row());
    }
  }

  public boolean hasAny(long inode) {
    return owners.containsKey(inode);
  }

  public List<Owner> of(long inode) {
    Map<Long, Owner> all = owners.get(inode);
    return all == null ? List.of() : List.copyOf(all.values());
  }

  /**
   * If the owner is recorded, runs {@code unlock} and returns true. The owner's row is removed only
   * afterwards, so that a successor still finds it if the process dies in between.
   */
  public boolean release(long inode, long owner, Runnable unlock) {
    Owner taken = take(inode, owner);
    if (taken != null) {
      try {
        unlock.run();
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
