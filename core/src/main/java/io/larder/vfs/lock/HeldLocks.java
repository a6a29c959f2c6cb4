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
 * The files on which programs believe that they hold locks. The table can lose one behind our back:
 * when the lease runs out, or when Redis goes back in time. So every commit and every change of a
 * lock names what it relies on, and the belief is checked from time to time. A loss fails all the
 * file's open handles, and drops its unstored writes.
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

  /** One file's locks change one at a time, so that the answers come in order. */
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

  public static LarderException loss(long inode) {
    return new LarderException(
        Reason.LOCKS_LOST,
        "the locks on inode " + inode + " were lost with the mount's lease, or by Redis");
  }

  public List<LockKind> kindsOn(long inode) {
    return held.isEmpty()
        ? List.of()
        : Stream.of(LockKind.values())
            .filter(kind -> held.contains(new Held(inode, kind)))
            .toList();
  }

  /**
   * Makes a change, which is told whether the file has a lock of ours, and returns whether it was
   * granted.
   */
  boolean change(
      long inode, LockKind kind, boolean mayRelease, Function<Boolean, LockOutcome> change) {
    var key = new Held(inode, kind);
    synchronized (stripeOf(inode)) {
      if (mayRelease) {
        marks.set(inode, key.mark(), false); // A successor must not miss what we gave up ourselves.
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
   * Fails if the file has locks that cannot be vouched for. It asks only after the lease was in
   * doubt.
   */
  public void requireLease(long inode) {
    if (!held.isEmpty() && table.term() != verifiedTerm && !kindsOn(inode).isEmpty()) {
      if (table.term() == LockTable.LAPSED) {
        throw new LarderException(
            Reason.METADATA_UNAVAILABLE,
            "the lease has run out, and the locks on inode " + inode + " may be gone");
      }
      verify(inode);
    }
  }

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
    long term = table.term();
    if (term == LockTable.LAPSED) {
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

  /** No other change of the file's locks is made meanwhile. */
  void exclusively(long inode, Runnable work) {
    synchronized (stripeOf(inode)) {
      work.run();
    }
  }

  /** The writes go first: once the belief is gone, a commit would no longer name it. */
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
