package io.larder.vfs.lock;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import io.larder.vfs.recovery.FileMarks;
import io.larder.vfs.recovery.FileMarks.Mark;
import io.larder.vfs.spi.LockTable;
import java.util.List;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tracks the files on which this mount's programs believe that they hold locks, and detects when
 * those locks are lost.
 *
 * <p>The lock table can lose a lock without notice, when the session's lease expires or when the
 * back end is rolled back. So every commit and every change of a lock states which locks it relies
 * on, and all locks are verified periodically. A loss fails all the file's open handles, and drops
 * its unstored writes.
 */
public final class HeldLocks {
  private static final Logger LOG = LoggerFactory.getLogger(HeldLocks.class);
  private static final int STRIPES = 256;

  private record Held(long inode, LockKind kind) {
    Mark mark() {
      return markOf(kind);
    }
  }

  private final LockTable table;
  private final OpenFiles files;
  private final FileMarks marks;
  private final Set<Held> held = ConcurrentHashMap.newKeySet();

  /** Serializes the changes to each file's locks, so that their outcomes are applied in order. */
  private final Object[] stripes = Stream.generate(Object::new).limit(STRIPES).toArray();

  private volatile long verifiedTerm = -1;

  public HeldLocks(LockTable table, OpenFiles files, FileMarks marks) {
    this.table = table;
    this.files = files;
    this.marks = marks;
    for (LockKind kind : LockKind.values()) {
      marks.filesWith(markOf(kind)).forEach(inode -> held.add(new Held(inode, kind)));
    }
  }

  private static Mark markOf(LockKind kind) {
    return kind == LockKind.FLOCK ? Mark.HOLDS_FLOCK : Mark.HOLDS_RANGES;
  }

  /** Returns the failure that a file's handles report after its locks were lost. */
  public static LarderException loss(long inode) {
    return new LarderException(
        Reason.LOCKS_LOST,
        "the locks on inode " + inode + " were lost with the mount's lease, or by Redis");
  }

  /** Returns the kinds of lock that this mount believes it has on the file. */
  public List<LockKind> kindsOn(long inode) {
    return held.isEmpty()
        ? List.of()
        : Stream.of(LockKind.values())
            .filter(kind -> held.contains(new Held(inode, kind)))
            .toList();
  }

  /**
   * Runs a change of a lock, and returns whether it was granted. The function receives whether this
   * mount believes it has a lock of that kind on the file.
   */
  boolean change(
      long inode, LockKind kind, boolean mayRelease, Function<Boolean, LockOutcome> change) {
    var key = new Held(inode, kind);
    synchronized (stripeOf(inode)) {
      if (mayRelease) {
        // Clear the mark first, so that a successor does not mistake this release for a loss.
        marks.set(inode, key.mark(), false);
      }
      try {
        LockOutcome outcome = change.apply(held.contains(key));
        var _ = outcome.stillHolds() ? held.add(key) : held.remove(key);
        return outcome.granted();
      } catch (LarderException e) {
        if (e.reason() == Reason.LOCKS_LOST) {
          lose(key);
        }
        throw e;
      } finally {
        marks.set(inode, key.mark(), held.contains(key));
      }
    }
  }

  /**
   * Fails if the file has locks and the session's lease has expired. It queries the lock table only
   * if the lease may have been lost since the last verification.
   */
  public void requireLease(long inode) {
    if (!held.isEmpty() && table.leaseTerm() != verifiedTerm && !kindsOn(inode).isEmpty()) {
      if (table.leaseTerm() == LockTable.LEASE_EXPIRED) {
        throw new LarderException(
            Reason.METADATA_UNAVAILABLE,
            "the lease has run out, and the locks on inode " + inode + " may be gone");
      }
      verify(inode);
    }
  }

  /** Checks the file's locks against the lock table, and handles any that are lost. */
  public void verify(long inode) {
    synchronized (stripeOf(inode)) {
      for (LockKind kind : kindsOn(inode)) {
        if (table.owners(inode, kind).isEmpty()) {
          lose(new Held(inode, kind));
        }
      }
    }
  }

  void verifyAll() {
    long term = table.leaseTerm();
    if (term == LockTable.LEASE_EXPIRED) {
      return;
    }
    for (LockKind kind : LockKind.values()) {
      List<Long> believed =
          held.stream().filter(key -> key.kind() == kind).map(Held::inode).toList();
      Set<Long> listed = believed.isEmpty() ? Set.of() : table.lockedFiles(kind);
      believed.stream().filter(inode -> !listed.contains(inode)).forEach(this::verify);
    }
    verifiedTerm = term;
  }

  /** Runs the work while no other thread can change the file's locks. */
  void exclusively(long inode, Runnable work) {
    synchronized (stripeOf(inode)) {
      work.run();
    }
  }

  /**
   * Handles a lost lock. The writes are dropped first, because once the lock is forgotten, a commit
   * would no longer require it.
   */
  private void lose(Held key) {
    LarderException loss = loss(key.inode());
    LOG.error(loss.getMessage());
    files.loseLocks(key.inode(), loss);
    held.remove(key);
    marks.set(key.inode(), key.mark(), false);
  }

  private Object stripeOf(long inode) {
    return stripes[(int) inode & (STRIPES - 1)];
  }
}
