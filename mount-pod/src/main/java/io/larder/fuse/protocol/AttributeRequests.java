package io.larder.fuse.protocol;

import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.lang.foreign.MemorySegment;
import java.time.Instant;

/**
 * The arguments of the requests that read or change attributes, plain or extended. Each record
 * follows the structure of {@code linux/fuse.h} that its comment names.
 */
public final class AttributeRequests {
  private AttributeRequests() {}

  /** {@code fuse_getattr_in}. */
  public record GetattrIn(int flags, long handle) {
    private static final int HAS_HANDLE = 1;

    public static GetattrIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new GetattrIn(in.u32(), in.skipU32().u64());
    }

    public boolean hasHandle() {
      return (flags & HAS_HANDLE) != 0;
    }
  }

  /** {@code fuse_setattr_in}. The bits of {@code valid} say which of the other fields are set. */
  public record SetattrIn(
      int valid,
      long handle,
      long size,
      long lockOwner,
      long accessedSeconds,
      long modifiedSeconds,
      int accessedNanos,
      int modifiedNanos,
      int mode,
      int uid,
      int gid) {
    private static final int MODE = 1;
    private static final int UID = 1 << 1;
    private static final int GID = 1 << 2;
    private static final int SIZE = 1 << 3;
    private static final int ATIME = 1 << 4;
    private static final int MTIME = 1 << 5;
    private static final int HAS_HANDLE = 1 << 6;
    private static final int ATIME_NOW = 1 << 7;
    private static final int MTIME_NOW = 1 << 8;

    public static SetattrIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new SetattrIn(
          in.u32(),
          in.skipU32().u64(),
          in.u64(),
          in.u64(),
          in.u64(),
          in.u64(),
          in.skipU64().u32(),
          in.u32(),
          in.skipU32().u32(),
          in.skipU32().u32(),
          in.u32());
    }

    private boolean has(int field) {
      return (valid & field) != 0;
    }

    public boolean hasHandle() {
      return has(HAS_HANDLE);
    }

    public boolean truncates() {
      return has(SIZE);
    }

    public AttributeChange toChange(Instant now) {
      return new AttributeChange(
          has(MODE) ? mode & 07777 : null,
          has(UID) ? uid : null,
          has(GID) ? gid : null,
          !has(ATIME)
              ? null
              : has(ATIME_NOW) ? now : Attributes.clampedTime(accessedSeconds, accessedNanos),
          !has(MTIME)
              ? null
              : has(MTIME_NOW) ? now : Attributes.clampedTime(modifiedSeconds, modifiedNanos),
          has(SIZE) ? size : null);
    }
  }

  /** {@code fuse_getxattr_in}. For LISTXATTR the name is empty. */
  public record GetxattrIn(int bufferBytes, Name name) {

    public static GetxattrIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new GetxattrIn(
          in.u32(), request.opcode() == Opcode.GETXATTR ? in.skipU32().name() : Name.of(""));
    }
  }

  /**
   * {@code fuse_setxattr_in}, which is longer if {@link InitHandshake#SETXATTR_EXT} was agreed. The
   * value is borrowed.
   */
  public record SetxattrIn(int flags, boolean clearsSetGid, Name name, MemorySegment value) {
    private static final int ACL_KILL_SGID = 1;

    public static SetxattrIn of(FuseRequest request, boolean isExtended) {
      var in = new Arguments(request);
      int valueBytes = in.u32();
      int flags = in.u32();
      boolean clearsSetGid = false;
      if (isExtended) {
        clearsSetGid = (in.u32() & ACL_KILL_SGID) != 0;
        in = in.skipU32();
      }
      return new SetxattrIn(flags, clearsSetGid, in.name(), in.bytes(valueBytes));
    }
  }
}
