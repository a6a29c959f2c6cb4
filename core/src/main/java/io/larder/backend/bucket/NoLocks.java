package io.larder.backend.bucket;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.LockOutcome;
import io.larder.vfs.spi.LockTable;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/**
 * The lock table of a bucket, which refuses every lock. The kernel handles locks among the users of
 * one mount by itself, and never calls this.
 */
final class NoLocks implements LockTable {
  private static LarderException refusal() {
    return new LarderException(Reason.NO_SUCH_OPERATION, "a bucket has no locks");
  }

  @Override
  public LockOutcome flock(long inode, long owner, FileLock.Type type, boolean holds) {
    throw refusal();
  }

  @Override
  public LockOutcome lock(long inode, long owner, FileLock lock, boolean holds) {
    throw refusal();
  }

  @Override
  public Optional<FileLock> findConflict(long inode, long owner, FileLock lock) {
    throw refusal();
  }

  @Override
  public Set<Long> lockedFiles(LockKind kind) {
    return Set.of();
  }

  @Override
  public List<Long> owners(long inode, LockKind kind) {
    return List.of();
  }

  @Override
  public long leaseTerm() {
    return 1;
  }

  @Override
  public String historyId() {
    return "";
  }
}
