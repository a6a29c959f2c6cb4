package io.larder.fuse.protocol;

import io.larder.base.concurrent.Cancellation;
import io.larder.handover.FdStoreCalls;

/**
 * A request that is being answered, or is parked. It stays valid when the slot is used again.
 *
 * @param caller the calling thread, as the mount's keeper knows it; 0 if nobody waits for the
 *     answer
 * @param lockOwner whose locks a FLUSH ends
 */
public record PendingRequest(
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
  public enum Need {
    NOTHING,
    DOWNLOAD,
    /** Memory for a write, which only uploads free. */
    MEMORY,
    UPLOADS
  }

  public static PendingRequest of(FuseRequest request, Need need, long nowNanos) {
    int opcode = request.opcode();
    boolean isForNobody =
        opcode == Opcode.RELEASE
            || (opcode == Opcode.WRITE && new WriteRequest(request).isWriteback());
    return new PendingRequest(
        request.unique(),
        opcode,
        request.inode(),
        isForNobody ? 0 : request.pid(),
        FdStoreCalls.includes(request.uid(), request.gid()),
        opcode == Opcode.FLUSH ? request.longAt(16) : 0,
        need,
        nowNanos,
        new Cancellation());
  }
}
