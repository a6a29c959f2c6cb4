package io.larder.vfs.spi;

import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * The file locks that all clients of a back end share. No method waits for a lock.
 *
 * <p>The parameter {@code holds} says that this mount believes it has a lock of that kind on the
 * file. If it no longer has one, the call fails with {@code LOCKS_LOST}.
 */
public interface LockTable {
  /** The {@link #leaseTerm} while the session's lease has expired. */
  long LEASE_EXPIRED = 0;

  /** Takes, converts or releases an {@code flock} lock. */
  LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds);

  /** Takes, converts or releases a POSIX lock on a range. */
  LockOutcome lock(long inode, long owner, FileLock lock, boolean holds);

  /** Returns a POSIX lock that conflicts with the given one, if there is any. */
  Optional<FileLock> findConflict(long inode, long owner, FileLock lock);

  /** Returns the files on which this mount has locks of this kind. */
  Set<Long> lockedFiles(LockKind kind);

  /** Returns the owners on this mount that have locks of this kind on the file. */
  List<Long> owners(long inode, LockKind kind);

  /**
   * Returns a number that changes whenever the session's lease may have been lost. It makes no
   * remote call.
   */
  long leaseTerm();

  /**
   * Returns a value that changes whenever the table may have been rolled back, as by a failover. It
   * is empty if the back end cannot detect that. It makes no remote call.
   */
  String historyId();
}
