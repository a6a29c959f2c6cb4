package io.larder.fuse.protocol;

import io.larder.vfs.model.OpenFlags;
import java.lang.foreign.MemorySegment;

/** A WRITE request, borrowed from its slot. */
public record WriteRequest(FuseRequest request) {
  private static final int WRITE_FLAGS_AT = 20;
  private static final int WRITER_AT = 24;
  private static final int OPEN_FLAGS_AT = 32;
  private static final int DATA_AT = 40;

  private static final int FROM_PAGE_CACHE = 1;
  private static final int NAMES_WRITER = 2;

  /** Whether this is a write that has bypassed the page cache. */
  public static boolean isDirect(FuseRequest request) {
    return request.opcode() == Opcode.WRITE && new WriteRequest(request).isDirect();
  }

  /** The pieces of such a write may be under way all at once, and no FSYNC need follow them. */
  public boolean isDirect() {
    return (request.intAt(WRITE_FLAGS_AT) & (FROM_PAGE_CACHE | NAMES_WRITER)) == NAMES_WRITER;
  }

  /** Whether the kernel is writing dirty pages back, for nobody in particular. */
  public boolean isWriteback() {
    return (request.intAt(WRITE_FLAGS_AT) & FROM_PAGE_CACHE) != 0;
  }

  /** Where the kernel has put the bytes. */
  public long offset() {
    return request.readOffset();
  }

  public long end() {
    return offset() + request.readLength();
  }

  public MemorySegment data() {
    return request.bytesAt(DATA_AT, request.readLength());
  }

  public long writer() {
    return request.longAt(WRITER_AT);
  }

  /** The descriptor's flags, and {@code O_DSYNC} too if the call had {@code RWF_DSYNC}. */
  public OpenFlags flags() {
    return new OpenFlags(request.intAt(OPEN_FLAGS_AT));
  }
}
