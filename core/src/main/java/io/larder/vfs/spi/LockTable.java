package io.larder.vfs.spi;

import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * The locks that all clients of a {@link MetadataReader} see. No call waits for a lock. A change
 * that is told that this mount {@code holds} a lock of its kind on the file fails with {@code
 * LOCKS_LOST} if that is no longer so.
 */
public interface LockTable {
  /** The term while the lease has run out. */
  long LAPSED = 0;

  LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds);

  LockOutcome lock(long inode, long owner, FileLock lock, boolean holds);

  /** A POSIX lock that would be in the way. */
  Optional<FileLock> test(long inode, long owner, FileLock lock);

  /** The files on which this mount has locks of this kind. */
  Set<Long> lockedFiles(LockKind kind);

  /** The owners on this mount of a file's locks of this kind. */
  List<Long> owners(long inode, LockKind kind);

  /** A number that changes whenever the lease may have been lost. It asks nobody. */
  long term();

  /**
   * Changes whenever the table may have gone back in time; empty if that cannot be told. It asks
   * nobody.
   */
  String history();
}
