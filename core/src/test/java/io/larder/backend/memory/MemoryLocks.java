package io.larder.backend.memory;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;

/** The locks of all sessions. An {@code flock} lock is stored as a lock on the whole file. */
final class MemoryLocks {
  record Holder(long session, long inode, LockKind kind, long owner) {}

  private record Held(Holder holder, FileLock lock) {}

  private final List<Held> held = new ArrayList<>();

  LockOutcome change(Holder holder, FileLock wanted, boolean believesItHolds) {
    if (believesItHolds) {
      require(holder.session(), holder.inode(), holder.kind());
    }
    boolean granted = conflict(holder, wanted).isEmpty();
    // As on Linux, an flock lock is released even if its conversion fails.
    if (granted || holder.kind() == LockKind.FLOCK) {
      unlockRange(holder, wanted);
    }
    if (granted && wanted.type() != FileLock.Type.UNLOCK) {
      held.add(new Held(holder, wanted));
    }
    return new LockOutcome(granted, holds(holder.session(), holder.inode(), holder.kind()));
  }

  private void unlockRange(Holder holder, FileLock range) {
    for (Held old : List.copyOf(held)) {
      FileLock lock = old.lock();
      if (old.holder().equals(holder) && overlap(lock, range)) {
        held.remove(old);
        if (lock.first() < range.first()) {
          keep(old, lock.first(), range.first() - 1);
        }
        if (lock.last() > range.last()) {
          keep(old, range.last() + 1, lock.last());
        }
      }
    }
  }

  private void keep(Held old, long first, long last) {
    held.add(
        new Held(old.holder(), new FileLock(old.lock().type(), first, last, old.lock().pid())));
  }

  private static boolean overlap(FileLock one, FileLock other) {
    return one.first() <= other.last() && other.first() <= one.last();
  }

  Optional<FileLock> conflict(Holder requester, FileLock wanted) {
    return held.stream()
        .filter(other -> other.holder().inode() == requester.inode())
        .filter(
            other -> other.holder().kind() == requester.kind() && !other.holder().equals(requester))
        .filter(other -> overlap(other.lock(), wanted) && wanted.type() != FileLock.Type.UNLOCK)
        .filter(other -> List.of(wanted.type(), other.lock().type()).contains(FileLock.Type.WRITE))
        .map(
            other ->
                new FileLock(
                    other.lock().type(),
                    other.lock().first(),
                    other.lock().last(),
                    other.holder().session() == requester.session() ? other.lock().pid() : 0))
        .findFirst();
  }

  Stream<Holder> holders(long session, LockKind kind) {
    return held.stream()
        .map(Held::holder)
        .filter(holder -> holder.session() == session && holder.kind() == kind)
        .distinct();
  }

  private boolean holds(long session, long inode, LockKind kind) {
    return holders(session, kind).anyMatch(holder -> holder.inode() == inode);
  }

  void require(long session, long inode, LockKind kind) {
    if (!holds(session, inode, kind)) {
      throw new LarderException(Reason.LOCKS_LOST, "the locks on inode " + inode + " are gone");
    }
  }

  int count() {
    return held.size();
  }
}
