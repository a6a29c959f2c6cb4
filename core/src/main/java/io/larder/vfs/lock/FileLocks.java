package io.larder.vfs.lock;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.recovery.LockOwners;
import io.larder.vfs.spi.LockTable;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BooleanSupplier;

/**
 * Takes and releases this mount's {@code flock} and POSIX locks. Locks also order data: a file's
 * writes are stored before a lock on it is released, and its cached metadata is invalidated when a
 * lock is granted.
 */
public final class FileLocks implements AutoCloseable {
  private static final Duration RETRY_EVERY = Duration.ofSeconds(1);
  private static final Duration VERIFY_EVERY = Duration.ofSeconds(3);
  private static final Duration SWEEP_EVERY = Duration.ofSeconds(5);

  /** All the locks of one kind that an owner has on a file. */
  private record Holding(long inode, long owner, boolean isFlock) {}

  private final LockTable table;
  private final OpenFiles files;
  private final HeldLocks held;

  private final LockOwners owners;

  /**
   * The locks that could not be released at a close, for example during an outage. No program will
   * ask again, so a background task retries. Each value says whether the writes that were made
   * under the lock are stored.
   */
  private final Map<Holding, BooleanSupplier> postponedUnlocks = new ConcurrentHashMap<>();

  /** The owners that may hold an {@code flock} lock. Each is added before it requests one. */
  private final Set<Holding> flockHolders = ConcurrentHashMap.newKeySet();

  private final Periodic retryTimer;
  private final Periodic verifyTimer;
  private final Periodic sweepTimer;

  /**
   * Whether the sweep for orphaned locks may run. It is never set before an earlier server's
   * handles are attached.
   */
  private volatile boolean mayHaveOrphans;

  private String sweptHistory = "";

  public FileLocks(
      Environment env, LockTable table, OpenFiles files, HeldLocks held, LockOwners owners) {
    this.owners = owners;
    this.held = held;
    this.verifyTimer = env.everyUntilInterrupted("lock-check", VERIFY_EVERY, held::verifyAll);
    this.sweepTimer = env.everyUntilInterrupted("lock-sweep", SWEEP_EVERY, this::sweep);
    this.table = table;
    this.files = files;
    this.retryTimer = env.everyUntilInterrupted("unlock", RETRY_EVERY, this::retryPostponed);
  }

  /**
   * Adopts the session's locks after a take-over. Locks on a file that is no longer open are ones
   * that the earlier server failed to release, so they are released now.
   */
  public void resume() {
    for (Holding holding : listHoldings()) {
      if (files.handleCount(holding.inode()) == 0) {
        postpone(holding);
      } else if (holding.isFlock()) {
        flockHolders.add(holding);
      }
    }
    mayHaveOrphans = true;
  }

  private List<Holding> listHoldings() {
    var all = new ArrayList<Holding>();
    for (LockKind kind : LockKind.values()) {
      for (long inode : table.lockedFiles(kind)) {
        table
            .owners(inode, kind)
            .forEach(owner -> all.add(new Holding(inode, owner, kind == LockKind.FLOCK)));
      }
    }
    return all;
  }

  /**
   * Releases orphaned locks. A lock reappears without an owner if the back end is rolled back to
   * before its release.
   */
  private void sweep() {
    String history = table.historyId();
    if (!mayHaveOrphans || (!history.isEmpty() && history.equals(sweptHistory))) {
      return;
    }
    for (Holding holding : listHoldings()) {
      if (isOrphan(holding)) {
        // The owner may be releasing the lock just now, and its writes must be stored first.
        files.awaitStored(holding.inode());
        held.exclusively(
            holding.inode(),
            () -> {
              if (isOrphan(holding)) {
                unlock(holding);
              }
            });
      }
    }
    sweptHistory = history;
  }

  private boolean isOrphan(Holding holding) {
    return holding.isFlock()
        ? !flockHolders.contains(holding)
        : owners.of(holding.inode()).stream()
            .noneMatch(recorded -> recorded.owner() == holding.owner());
  }

  /** Takes, converts or releases an {@code flock} lock. Returns false at once on a conflict. */
  public boolean tryFlock(long inode, long owner, FileLock.Type type) {
    var holding = new Holding(inode, owner, true);
    var _ = type == FileLock.Type.UNLOCK ? flockHolders.remove(holding) : flockHolders.add(holding);
    return changeInOrder(holding, type, () -> flock(inode, owner, type));
  }

  private boolean flock(long inode, long owner, FileLock.Type type) {
    // This call may release a lock, because a failed conversion loses the lock that the owner had.
    return held.change(
        inode, LockKind.FLOCK, true, holds -> table.flock(inode, owner, type, holds));
  }

  private boolean lock(long inode, long owner, FileLock lock) {
    return held.change(
        inode,
        LockKind.RANGES,
        lock.type() == FileLock.Type.UNLOCK,
        holds -> table.lock(inode, owner, lock, holds));
  }

  /** Takes, converts or releases a POSIX lock. Returns false at once on a conflict. */
  public boolean tryLock(long inode, long owner, long handle, FileLock lock) {
    if (lock.type() != FileLock.Type.UNLOCK) {
      owners.record(inode, owner, handle);
    }
    return changeInOrder(
        new Holding(inode, owner, false), lock.type(), () -> lock(inode, owner, lock));
  }

  /** Returns a lock that conflicts with this one, if there is any. */
  public Optional<FileLock> findConflict(long inode, long owner, FileLock lock) {
    return table.findConflict(inode, owner, lock);
  }

  /**
   * Attempts a change of a lock, in order with the file's writes and with any postponed release.
   */
  private boolean changeInOrder(Holding holding, FileLock.Type type, BooleanSupplier attempt) {
    if (postponedUnlocks.containsKey(holding)) {
      files.awaitStored(holding.inode());
      // Finish the postponed release now. If it ran later, it would release the new lock too.
      finishPostponed(holding);
    }
    if (type != FileLock.Type.WRITE) {
      files.awaitStored(holding.inode());
    }
    mayHaveOrphans = true;
    boolean granted = attempt.getAsBoolean();
    if (granted && type != FileLock.Type.UNLOCK) {
      files.changed(holding.inode());
    }
    return granted;
  }

  /**
   * Releases an owner's POSIX locks, which a process loses when it closes any descriptor of the
   * file. Returns whether it may have had any.
   */
  public boolean closedBy(long inode, long owner) {
    return owners.hasAny(inode)
        && owners.release(inode, owner, () -> unlockOrPostpone(new Holding(inode, owner, false)));
  }

  /**
   * Like {@link #closedBy}, but does not wait. The locks are released once the file's writes are
   * stored.
   */
  public void closeLater(long inode, long owner) {
    var _ = owners.release(inode, owner, () -> postpone(new Holding(inode, owner, false)));
  }

  /**
   * Called before a handle is closed. Releases the locks that belong to the handle rather than to a
   * process, and returns whether there were any.
   */
  public boolean releaseHandleLocks(long inode, long handle, OptionalLong flockOwner) {
    if (flockOwner.isPresent()) {
      var holding = new Holding(inode, flockOwner.getAsLong(), true);
      flockHolders.remove(holding);
      unlockOrPostpone(holding);
    }
    boolean any = flockOwner.isPresent();
    for (LockOwners.Owner owner : owners.of(inode)) {
      if (owner.handle() == handle) {
        any |= closedBy(inode, owner.owner());
      }
    }
    return any;
  }

  private void unlockOrPostpone(Holding holding) {
    try {
      files.awaitStored(holding.inode());
      unlock(holding);
    } catch (LarderException e) {
      if (e.reason() != Reason.WRONG_VOLUME && e.reason() != Reason.LOCKS_LOST) {
        postpone(holding);
      }
    }
  }

  private void postpone(Holding holding) {
    postponedUnlocks.put(holding, files.startStoring(holding.inode()));
  }

  private void retryPostponed() {
    postponedUnlocks.forEach(
        (holding, isStored) -> {
          if (isStored.getAsBoolean()) {
            finishPostponed(holding);
          }
        });
  }

  private synchronized void finishPostponed(Holding holding) {
    if (postponedUnlocks.containsKey(holding)) {
      unlock(holding);
      postponedUnlocks.remove(holding);
    }
  }

  private void unlock(Holding holding) {
    if (holding.isFlock()) {
      flock(holding.inode(), holding.owner(), FileLock.Type.UNLOCK);
    } else {
      lock(holding.inode(), holding.owner(), FileLock.RELEASE_ALL);
    }
  }

  @Override
  public void close() {
    retryTimer.close();
    verifyTimer.close();
    sweepTimer.close();
  }
}
