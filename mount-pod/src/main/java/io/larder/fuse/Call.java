package io.larder.fuse;

import io.larder.base.Cancellation;
import io.larder.handover.KeeperCalls;

/**
 * A request that is being answered, or is parked. It stays valid when the slot is used again.
 *
 * @param caller the calling thread, as the mount's keeper knows it; 0 if nobody waits for the
 *     answer
 * @param lockOwner whose locks a FLUSH ends
 */
record Call(
    long unique,
    int opcode,
    long inode,
    int caller,
    boolean isKeepers,
    long lockOwner,
    Need need,
    long sinceNanos,
    Cancellation cancellation) {

  /** Why a request may have to wait for the object store. */
  enum Need {
    NOTHING,
    DOWNLOAD,
    /** Memory for a write, which only uploads free. */
    MEMORY,
    UPLOADS
  }

  static Call of(Request request, Need need, long nowNanos) {
    int opcode = request.opcode();
    boolean isForNobody =
        opcode == Opcode.RELEASE
            || (opcode == Opcode.WRITE && new WriteRequest(request).isWriteback());
    return new Call(
        request.unique(),
        opcode,
        request.inode(),
        isForNobody ? 0 : request.pid(),
        KeeperCalls.includes(request.uid(), request.gid()),
        opcode == Opcode.FLUSH ? request.longAt(16) : 0,
        need,
        nowNanos,
        new Cancellation());
  }
}
