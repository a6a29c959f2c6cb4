package io.larder.libfuse;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.Errno;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.Usage;
import io.larder.vfs.model.XattrAction;
import java.time.Instant;
import java.util.function.IntSupplier;
import jnr.ffi.Pointer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import ru.serce.jnrfuse.FuseStubFS;
import ru.serce.jnrfuse.struct.FileStat;
import ru.serce.jnrfuse.struct.FuseContext;
import ru.serce.jnrfuse.struct.Statvfs;
import ru.serce.jnrfuse.struct.Timespec;

/**
 * Implements the libfuse operations that take a path and no handle. jnr-fuse needs all operations
 * in one object, so {@link HandleOperations} and {@link LibfuseMount} extend this class.
 */
abstract class PathOperations extends FuseStubFS {
  private static final Logger LOG = LoggerFactory.getLogger(PathOperations.class);
  private static final long UTIME_NOW = (1L << 30) - 1;
  private static final long UTIME_OMIT = (1L << 30) - 2;
  private static final int BLOCK_BYTES = 4096;

  private final Environment env;
  final FileSystem fileSystem;
  final PathResolver paths;
  private final boolean xattrsEnabled;

  PathOperations(Environment env, FileSystem fileSystem, Options options) {
    this.env = env;
    this.fileSystem = fileSystem;
    this.paths = new PathResolver(env, fileSystem, options.get(Settings.DIR_ENTRY_CACHE));
    this.xattrsEnabled = options.get(Settings.ENABLE_XATTR);
  }

  /** Runs an operation. Returns its result, or the negated errno if it fails. */
  final int reply(IntSupplier call) {
    try {
      return call.getAsInt();
    } catch (LarderException e) {
      if (e.reason() == Reason.NO_SUCH_ENTRY) {
        paths.forget(); // A cached inode may be stale. The kernel retries the call.
      } else if (Errno.of(e.reason()) == Errno.EIO) {
        LOG.error("EIO: {}", e.getMessage());
      }
      return -Errno.of(e.reason());
    } catch (RuntimeException e) {
      LOG.error("EIO", e);
      return -Errno.EIO;
    }
  }

  /** Runs an operation that has no result. Returns 0, or the negated errno if it fails. */
  final int replyStatus(Runnable call) {
    return reply(
        () -> {
          call.run();
          return 0;
        });
  }

  static void fill(FileStat out, Attributes stat) {
    out.st_ino.set(stat.inode());
    out.st_mode.set(stat.type().modeBits() | stat.mode());
    out.st_nlink.set(stat.links());
    out.st_uid.set(Integer.toUnsignedLong(stat.uid()));
    out.st_gid.set(Integer.toUnsignedLong(stat.gid()));
    out.st_rdev.set(Integer.toUnsignedLong(stat.device()));
    out.st_size.set(stat.lengthBytes());
    out.st_blocks.set(Math.ceilDiv(stat.lengthBytes(), 512));
    fill(out.st_atim, stat.accessed());
    fill(out.st_mtim, stat.modified());
    fill(out.st_ctim, stat.changed());
  }

  private static void fill(Timespec out, Instant time) {
    out.tv_sec.set(time.getEpochSecond());
    out.tv_nsec.set(time.getNano());
  }

  /**
   * Describes a node for the calling process. The umask is 0, because the kernel has already
   * applied it.
   */
  final NewNode newNode(FileType type, long mode, long device, Name target) {
    FuseContext caller = getContext();
    return new NewNode(
        type, (int) mode, 0, (int) caller.uid.get(), (int) caller.gid.get(), (int) device, target);
  }

  private int createNode(String path, NewNode node) {
    return replyStatus(
        () ->
            fileSystem
                .namespace()
                .create(null, paths.parentOf(path), PathResolver.nameOf(path), node));
  }

  @Override
  public int mknod(String path, long mode, long device) {
    return createNode(path, newNode(FileType.ofMode((int) mode), mode, device, NewNode.NO_TARGET));
  }

  @Override
  public int mkdir(String path, long mode) {
    return createNode(path, newNode(FileType.DIRECTORY, mode, 0, NewNode.NO_TARGET));
  }

  @Override
  public int symlink(String target, String path) {
    return createNode(path, newNode(FileType.SYMLINK, 0777, 0, PathResolver.bytesOf(target)));
  }

  @Override
  public int readlink(String path, Pointer into, long capacity) {
    return replyStatus(
        () -> {
          byte[] target = fileSystem.metadata().linkTarget(paths.inodeOf(path));
          int count = (int) Math.min(target.length, capacity - 1);
          into.put(0, target, 0, count);
          into.putByte(count, (byte) 0);
        });
  }

  @Override
  public int link(String existing, String path) {
    return replyStatus(
        () ->
            fileSystem
                .namespace()
                .link(
                    null,
                    paths.inodeOf(existing),
                    paths.parentOf(path),
                    PathResolver.nameOf(path)));
  }

  @Override
  public int unlink(String path) {
    return replyStatus(
        () ->
            fileSystem
                .namespace()
                .remove(null, paths.parentOf(path), PathResolver.nameOf(path), false));
  }

  @Override
  public int rmdir(String path) {
    return replyStatus(
        () -> {
          fileSystem
              .namespace()
              .remove(null, paths.parentOf(path), PathResolver.nameOf(path), true);
          paths.forget();
        });
  }

  @Override
  public int rename(String from, String to) {
    return replyStatus(
        () -> {
          fileSystem
              .namespace()
              .rename(
                  null,
                  paths.parentOf(from),
                  PathResolver.nameOf(from),
                  paths.parentOf(to),
                  PathResolver.nameOf(to),
                  RenameMode.REPLACE);
          paths.forget();
        });
  }

  private int change(String path, AttributeChange change) {
    return replyStatus(
        () -> fileSystem.namespace().setAttributes(null, paths.inodeOf(path), change));
  }

  @Override
  public int chmod(String path, long mode) {
    return change(path, new AttributeChange((int) mode & 07777, null, null, null, null, null));
  }

  @Override
  public int chown(String path, long uid, long gid) {
    return change(
        path,
        new AttributeChange(
            null,
            (int) uid == -1 ? null : (int) uid,
            (int) gid == -1 ? null : (int) gid,
            null,
            null,
            null));
  }

  @Override
  public int truncate(String path, long lengthBytes) {
    return change(path, AttributeChange.length(env, lengthBytes));
  }

  @Override
  public int utimens(String path, Timespec[] times) {
    return change(
        path,
        new AttributeChange(null, null, null, timeOf(env, times[0]), timeOf(env, times[1]), null));
  }

  private static @Nullable Instant timeOf(Environment env, Timespec time) {
    long nanos = time.tv_nsec.longValue();
    return nanos == UTIME_OMIT
        ? null
        : nanos == UTIME_NOW ? env.now() : Attributes.clampedTime(time.tv_sec.get(), nanos);
  }

  @Override
  public int statfs(String path, Statvfs out) {
    return replyStatus(
        () -> {
          Usage usage = fileSystem.metadata().usage(paths.inodeOf(path));
          long free = (usage.totalBytes() - usage.usedBytes()) / BLOCK_BYTES;
          out.f_bsize.set(BLOCK_BYTES);
          out.f_frsize.set(BLOCK_BYTES);
          out.f_blocks.set(usage.totalBytes() / BLOCK_BYTES);
          out.f_bfree.set(free);
          out.f_bavail.set(free);
          out.f_files.set(usage.totalInodes());
          out.f_ffree.set(usage.totalInodes() - usage.usedInodes());
          out.f_namemax.set(Name.MAX_BYTES);
        });
  }

  private int withXattrs(IntSupplier call) {
    return xattrsEnabled ? reply(call) : -Errno.ENOSYS;
  }

  @Override
  public int getxattr(String path, String name, Pointer into, long capacity) {
    return withXattrs(
        () ->
            fileSystem
                .xattr(paths.inodeOf(path), PathResolver.bytesOf(name))
                .map(value -> copyValue(value, into, capacity))
                .orElse(-Errno.ENODATA));
  }

  @Override
  public int listxattr(String path, Pointer into, long capacity) {
    return withXattrs(
        () ->
            copyValue(
                Name.nulTerminated(fileSystem.xattrNames(paths.inodeOf(path))), into, capacity));
  }

  /**
   * Copies a value into the caller's buffer and returns its length. A capacity of 0 asks only for
   * the length.
   */
  private static int copyValue(byte[] value, Pointer into, long capacity) {
    if (capacity > 0 && capacity < value.length) {
      return -Errno.ERANGE;
    } else if (capacity > 0) {
      into.put(0, value, 0, value.length);
    }
    return value.length;
  }

  @Override
  public int setxattr(String path, String name, Pointer value, long length, int flags) {
    byte[] bytes = new byte[(int) length];
    if (length > 0) {
      value.get(0, bytes, 0, bytes.length);
    }
    return withXattrs(() -> changeXattr(path, name, XattrAction.ofFlags(flags), bytes));
  }

  @Override
  public int removexattr(String path, String name) {
    return withXattrs(() -> changeXattr(path, name, XattrAction.REMOVE, new byte[0]));
  }

  private int changeXattr(String path, String name, XattrAction action, byte[] value) {
    fileSystem
        .namespace()
        .changeXattr(null, paths.inodeOf(path), PathResolver.bytesOf(name), action, value, false);
    return 0;
  }
}
