package io.larder.fuse.protocol;

import io.larder.vfs.model.Name;
import io.larder.vfs.model.OpenFlags;
import java.util.OptionalLong;

/**
 * The arguments of the requests that open a file or use its handle. Each record follows the
 * structure of {@code linux/fuse.h} that its comment names.
 */
public final class FileRequests {
  private FileRequests() {}

  /** {@code fuse_open_in}. */
  public record OpenIn(OpenFlags flags) {

    public static OpenIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new OpenIn(new OpenFlags(in.u32()));
    }
  }

  /** {@code fuse_create_in}. */
  public record CreateIn(OpenFlags flags, int mode, int umask, Name name) {

    public static CreateIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new CreateIn(new OpenFlags(in.u32()), in.u32(), in.u32(), in.skipU32().name());
    }
  }

  /** {@code fuse_read_in}, for files and directories. */
  public record ReadIn(long handle, long offset, int lengthBytes) {

    public static ReadIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new ReadIn(in.u64(), in.u64(), in.u32());
    }
  }

  /** {@code fuse_flush_in}. */
  public record FlushIn(long handle, long lockOwner) {

    public static FlushIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new FlushIn(in.u64(), in.skipU32().skipU32().u64());
    }
  }

  /** {@code fuse_release_in}. */
  public record ReleaseIn(long handle, int releaseFlags, long lockOwner) {
    private static final int FLOCK_UNLOCK = 2;

    public static ReleaseIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new ReleaseIn(in.u64(), in.skipU32().u32(), in.u64());
    }

    /** The owner whose {@code flock} ends with this handle, if it has taken one. */
    public OptionalLong flockOwner() {
      return (releaseFlags & FLOCK_UNLOCK) != 0 ? OptionalLong.of(lockOwner) : OptionalLong.empty();
    }
  }

  /** {@code fuse_fallocate_in}. */
  public record FallocateIn(long handle, long offset, long lengthBytes, int mode) {

    public static FallocateIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new FallocateIn(in.u64(), in.u64(), in.u64(), in.u32());
    }
  }

  /** {@code fuse_copy_file_range_in}. */
  public record CopyFileRangeIn(
      long handle,
      long offset,
      long targetInode,
      long targetHandle,
      long targetOffset,
      long lengthBytes) {

    public static CopyFileRangeIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new CopyFileRangeIn(in.u64(), in.u64(), in.inode(), in.u64(), in.u64(), in.u64());
    }
  }

  /** {@code fuse_lk_in}. */
  public record LockIn(
      long handle, long owner, long first, long last, int type, int pid, int flags) {
    private static final int FLOCK = 1;

    public static LockIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new LockIn(in.u64(), in.u64(), in.u64(), in.u64(), in.u32(), in.u32(), in.u32());
    }

    public boolean isFlock() {
      return (flags & FLOCK) != 0;
    }
  }

  /** {@code fuse_interrupt_in}, which names the request whose caller has had a signal. */
  public record InterruptIn(long unique) {

    public static InterruptIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new InterruptIn(in.u64());
    }
  }

  /** {@code fuse_ioctl_in}, and the string in its input buffer. */
  public record IoctlIn(long handle, int command, Name text) {

    public static IoctlIn of(FuseRequest request) {
      var in = new Arguments(request);
      return new IoctlIn(in.u64(), in.skipU32().u32(), in.skipU64().skipU32().skipU32().name());
    }
  }
}
