package io.larder.fuse.protocol;

import io.larder.vfs.model.OpenFlags;
import java.lang.foreign.MemorySegment;

/**
 * A view of a WRITE request ({@code fuse_write_in}). It is valid while the request is in its slot.
 */
public record WriteRequest(FuseRequest request) {
  private static final int OFFSET_AT = 8;
  private static final int SIZE_AT = 16;
  private static final int WRITE_FLAGS_AT = 20;
  private static final int WRITER_AT = 24;
  private static final int OPEN_FLAGS_AT = 32;
  private static final int DATA_AT = 40;

  private static final int FROM_PAGE_CACHE = 1;
  private static final int HAS_LOCK_OWNER = 2;

  /** Whether this is a write that has bypassed the page cache. */
  public static boolean isDirect(FuseRequest request) {
    return request.opcode() == Opcode.WRITE && new WriteRequest(request).isDirect();
  }

  /**
   * Whether the write bypassed the page cache. The pieces of such a write may all be in flight at
   * once, and no FSYNC need follow them.
   */
  public boolean isDirect() {
    return (request.intAt(WRITE_FLAGS_AT) & (FROM_PAGE_CACHE | HAS_LOCK_OWNER)) == HAS_LOCK_OWNER;
  }

  /** Whether the kernel is writing dirty pages back, with no process waiting for it. */
  public boolean isWriteback() {
    return (request.intAt(WRITE_FLAGS_AT) & FROM_PAGE_CACHE) != 0;
  }

  /**
   * The offset at which the kernel believes the bytes to be. For an append it may be out of date.
   */
  public long offset() {
    return request.longAt(OFFSET_AT);
  }

  public int lengthBytes() {
    return request.intAt(SIZE_AT);
  }

  public long end() {
    return offset() + lengthBytes();
  }

  public MemorySegment data() {
    return request.bytesAt(DATA_AT, lengthBytes());
  }

  public long writer() {
    return request.longAt(WRITER_AT);
  }

  /** The descriptor's flags, and {@code O_DSYNC} too if the call had {@code RWF_DSYNC}. */
  public OpenFlags flags() {
    return new OpenFlags(request.intAt(OPEN_FLAGS_AT));
  }
}
