package io.larder.fuse.ops;

import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.protocol.FileRequests.LockIn;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Responder;
import io.larder.vfs.lock.FileLocks;
import io.larder.vfs.model.FileLock;

/** A request for a lock, copied out of its slot so that it can wait without a thread. */
public record LockRequest(
    long unique, long inode, long handle, long owner, FileLock lock, boolean isFlock) {
  public static final int ROW_LONGS = 9;

  static LockRequest of(FuseRequest request) {
    LockIn in = LockIn.of(request);
    var lock = new FileLock(FileLock.Type.of(in.type()), in.first(), in.last(), in.pid());
    return new LockRequest(
        request.unique(), request.inode(), in.handle(), in.owner(), lock, in.isFlock());
  }

  public static LockRequest ofRow(long[] row) {
    return new LockRequest(
        row[0],
        row[1],
        row[2],
        row[3],
        new FileLock(FileLock.Type.of((int) row[4]), row[5], row[6], (int) row[7]),
        row[8] != 0);
  }

  long[] toRow() {
    return new long[] {
      unique,
      inode,
      handle,
      owner,
      lock.type().number(),
      lock.first(),
      lock.last(),
      lock.pid(),
      isFlock ? 1 : 0
    };
  }

  /**
   * Returns false if another owner holds a conflicting lock. Once it is granted, reads see all
   * earlier changes.
   */
  boolean attempt(FileLocks locks, Revalidator revalidator, Responder responder) {
    boolean granted =
        isFlock
            ? locks.tryFlock(inode, owner, lock.type())
            : locks.tryLock(inode, owner, handle, lock);
    if (granted && lock.type() != FileLock.Type.UNLOCK) {
      revalidator.locked(inode, responder);
    }
    return granted;
  }
}
