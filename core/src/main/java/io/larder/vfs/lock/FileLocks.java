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
 * This mount's locks. They order data as well: what was written is stored before a lock is given
 * up, and what is known of a file is fetched again once a lock is taken.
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
   * What a close could not give up, as during an outage, and whether the writes that were made
   * under it are stored. No program will ask again, so we do.
   */
  private final Map<Holding, BooleanSupplier> overdue = new ConcurrentHashMap<>();

  /** Who may hold an {@code flock}. Each is noted before it asks. */
  private final Set<Holding> flocking = ConcurrentHashMap.newKeySet();

  private final Periodic retrying;
  private final Periodic verifying;
  private final Periodic sweeping;

  /** Never before an earlier server's handles are attached. */
  private volatile boolean mayHaveStrays;

  private String sweptHistory = "";

  public FileLocks(
      Environment env, LockTable table, OpenFiles files, HeldLocks held, LockOwners owners) {
    this.owners = owners;
    this.held = held;
    this.verifying = env.everyUntilInterrupted("lock-check", VERIFY_EVERY, held::verifyAll);
    this.sweeping = env.everyUntilInterrupted("lock-sweep", SWEEP_EVERY, this::sweep);
    this.table = table;
    this.files = files;
    this.retrying = env.everyUntilInterrupted("unlock", RETRY_EVERY, this::settleOverdue);
  }

  /**
   * The locks of a file that is no longer open are some that an earlier server could not give up.
   */
  public void resume() {
    for (Holding holding : listed()) {
      if (files.handlesOf(holding.inode()) == 0) {
        postpone(holding);
      } else if (holding.isFlock()) {
        flocking.add(holding);
      }
    }
    mayHaveStrays = true;
  }

  private List<Holding> listed() {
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

  /** Ends the locks that have come back, as Redis has lost their release. */
  private void sweep() {
    String history = table.history();
    if (!mayHaveStrays || (!history.isEmpty() && history.equals(sweptHistory))) {
      return;
    }
    for (Holding holding : listed()) {
      if (isStray(holding)) {
        files.awaitStored(holding.inode()); // Its owner may be giving it up just now.
        held.exclusively(
            holding.inode(),
            () -> {
              if (isStray(holding)) {
                unlock(holding);
              }
            });
      }
    }
    sweptHistory = history;
  }

  private boolean isStray(Holding holding) {
    return holding.isFlock()
        ? !flocking.contains(holding)
        : owners.of(holding.inode()).stream().noneMatch(noted -> noted.owner() == holding.owner());
  }

  /** Returns false, without waiting, if another owner is in the way. */
  public boolean tryFlock(long inode, long owner, FileLock.Type type) {
    var holding = new Holding(inode, owner, true);
    var _ = type == FileLock.Type.UNLOCK ? flocking.remove(holding) : flocking.add(holding);
    return ordered(holding, type, () -> flock(inode, owner, type));
  }

  private boolean flock(long inode, long owner, FileLock.Type type) {
    // A conversion that fails has given up the lock that it had.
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

  /** Returns false, without waiting, if another owner is in the way. */
  public boolean tryLock(long inode, long owner, long handle, FileLock lock) {
    if (lock.type() != FileLock.Type.UNLOCK) {
      owners.note(inode, owner, handle);
    }
    return ordered(new Holding(inode, owner, false), lock.type(), () -> lock(inode, owner, lock));
  }

  /** A lock that would be in the way of this one. */
  public Optional<FileLock> test(long inode, long owner, FileLock lock) {
    return table.test(inode, owner, lock);
  }

  private boolean ordered(Holding holding, FileLock.Type type, BooleanSupplier attempt) {
    if (overdue.containsKey(holding)) {
      files.awaitStored(holding.inode());
      settle(holding); // Later, it would take the new lock with it.
    }
    if (type != FileLock.Type.WRITE) {
      files.awaitStored(holding.inode());
    }
    mayHaveStrays = true;
    boolean granted = attempt.getAsBoolean();
    if (granted && type != FileLock.Type.UNLOCK) {
      files.changed(holding.inode());
    }
    return granted;
  }

  /**
   * A process loses its POSIX locks when it closes any descriptor of the file. Returns whether it
   * had any.
   */
  public boolean closedBy(long inode, long owner) {
    return owners.release(inode, owner, () -> giveUp(new Holding(inode, owner, false)));
  }

  /** As {@link #closedBy}, without waiting: the locks end once the file's writes are stored. */
  public void closeLater(long inode, long owner) {
    var _ = owners.release(inode, owner, () -> postpone(new Holding(inode, owner, false)));
  }

  /**
   * Before a handle is closed: ends the locks that belong to it rather than to a process. Returns
   * whether there were any.
   */
  public boolean releasing(long inode, long handle, OptionalLong flockOwner) {
    flockOwner.ifPresent(
        owner -> {
          var holding = new Holding(inode, owner, true);
          flocking.remove(holding);
          giveUp(holding);
        });
    boolean any = flockOwner.isPresent();
    for (LockOwners.Owner owner : owners.of(inode)) {
      if (owner.handle() == handle) {
        any |= closedBy(inode, owner.owner());
      }
    }
    return any;
  }

  private void giveUp(Holding holding) {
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
    overdue.put(holding, files.startStoring(holding.inode()));
  }

  private void settleOverdue() {
    overdue.forEach(
        (holding, isStored) -> {
          if (isStored.getAsBoolean()) {
            settle(holding);
          }
        });
  }

  private synchronized void settle(Holding holding) {
    if (overdue.containsKey(holding)) {
      unlock(holding);
      overdue.remove(holding);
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
    retrying.close();
    verifying.close();
    sweeping.close();
  }
}
