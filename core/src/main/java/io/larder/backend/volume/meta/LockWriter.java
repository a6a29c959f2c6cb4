package io.larder.backend.volume.meta;

import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * Takes and releases one session's {@code flock} and POSIX locks, which last as long as its lease.
 * No call waits for a lock.
 *
 * <p>{@code holds} says that the session believes it has a lock of that kind on the file. If it has
 * none, the call fails with {@code LOCKS_LOST}.
 */
public interface LockWriter {
  LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds);

  /** Locks or unlocks a byte range. */
  LockOutcome lock(long inode, long owner, FileLock lock, boolean holds);

  /**
   * Returns a range lock that conflicts with this one. Its pid is 0 if another session holds it.
   */
  Optional<FileLock> test(long inode, long owner, FileLock lock);

  /** Returns the files on which this session has locks of this kind. */
  Set<Long> lockedFiles(LockKind kind);

  /** Returns the owners in this session that have a lock of this kind on the file. */
  List<Long> owners(long inode, LockKind kind);

  /**
   * Returns a value that changes whenever the database may have rolled back, and so lost locks. It
   * is empty if that cannot be detected. This makes no call to the database.
   */
  String replicationId();
}
