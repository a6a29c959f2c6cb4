package io.larder.libfuse;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.os.Errno;
import io.larder.os.SpecialFile;
import io.larder.vfs.DirectoryListing;
import io.larder.vfs.FileSystem;
import io.larder.vfs.OpenFile;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.OpenFlags;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import jnr.ffi.LibraryLoader;
import jnr.ffi.Pointer;
import jnr.ffi.Struct;
import ru.serce.jnrfuse.FuseFillDir;
import ru.serce.jnrfuse.struct.FileStat;
import ru.serce.jnrfuse.struct.Flock;
import ru.serce.jnrfuse.struct.FuseFileInfo;

/**
 * Implements the libfuse operations on open files and directories, and the special file {@code
 * .stats}.
 */
abstract class HandleOperations extends PathOperations {
  private static final String STATS = "/" + SpecialFile.STATS.fileName();
  private static final String RESERVED_STATS = "/" + SpecialFile.STATS.reservedName();
  private static final long STATS_INODE = 0x7FFFFFFF00000003L;
  private static final int STATS_BYTES = 128 << 10;

  /** The offset of the bit field in {@code fuse_file_info}, which jnr-fuse does not expose. */
  private static final int FILE_BITS_AT = 20;

  private static final int DIRECT_IO = 1;
  private static final int UNLOCKS_FLOCK = 1 << 4;
  private static final int F_GETLK = 5;
  private static final int F_SETLKW = 7;
  private static final int LOCK_SH = 1;
  private static final int LOCK_NB = 4;
  private static final int LOCK_UN = 8;
  private static final Duration LOCK_POLL = Duration.ofMillis(20);

  /** A function of libfuse that jnr-fuse does not bind. */
  public interface Interrupts {
    int fuse_interrupted();
  }

  private final Environment env;
  private final Interrupts interrupts =
      LibraryLoader.create(Interrupts.class).failImmediately().load("libfuse.so.2");
  private final Metrics metrics;
  private final Instant started;
  private final AtomicLong handles = new AtomicLong();
  private final Map<Long, OpenFile> files = new ConcurrentHashMap<>();
  private final Map<Long, DirectoryListing> listings = new ConcurrentHashMap<>();
  private final AtomicLong listingNumbers = new AtomicLong();
  private final Map<Long, byte[]> statsSnapshots = new ConcurrentHashMap<>();

  HandleOperations(Environment env, FileSystem fileSystem, Options options, Metrics metrics) {
    this.env = env;
    this.started = env.now();
    super(env, fileSystem, options);
    this.metrics = metrics;
  }

  private <T> void register(FuseFileInfo info, Map<Long, T> table, T object) {
    long handle = handles.incrementAndGet();
    table.put(handle, object);
    info.fh.set(handle);
  }

  /** A user's own file hides the special one under its ordinary name. */
  private boolean isStats(String path) {
    return path.equals(RESERVED_STATS)
        || (path.equals(STATS)
            && fileSystem.lookup(fileSystem.root(), PathResolver.nameOf(path)).isEmpty());
  }

  private OpenFile fileOf(FuseFileInfo info) {
    OpenFile file = files.get(info.fh.get());
    if (file == null) {
      throw new LarderException(Reason.NOT_PERMITTED, "the special files can only be read");
    }
    return file;
  }

  @Override
  public int getattr(String path, FileStat out) {
    return replyStatus(
        () ->
            fill(
                out,
                isStats(path)
                    ? new Attributes(
                        STATS_INODE,
                        FileType.FILE,
                        0444,
                        0,
                        0,
                        started,
                        started,
                        started,
                        1,
                        STATS_BYTES,
                        0,
                        0)
                    : paths.stat(path)));
  }

  @Override
  public int fgetattr(String path, FileStat out, FuseFileInfo info) {
    OpenFile file = files.get(info.fh.get());
    return file == null
        ? getattr(path, out)
        : replyStatus(() -> fill(out, fileSystem.attributes(file.inode())));
  }

  @Override
  public int open(String path, FuseFileInfo info) {
    var flags = new OpenFlags(info.flags.get());
    return replyStatus(
        () -> {
          if (isStats(path)) {
            register(info, statsSnapshots, metrics.render().getBytes(UTF_8));
            Struct.getMemory(info).putInt(FILE_BITS_AT, DIRECT_IO);
          } else {
            register(info, files, fileSystem.open(paths.inodeOf(path), flags.writes()).file());
          }
        });
  }

  @Override
  public int create(String path, long mode, FuseFileInfo info) {
    NewNode node = newNode(FileType.FILE, mode, 0, NewNode.NO_TARGET);
    var flags = new OpenFlags(info.flags.get());
    return replyStatus(
        () ->
            register(
                info,
                files,
                fileSystem
                    .create(null, paths.parentOf(path), PathResolver.nameOf(path), node, flags)
                    .file()));
  }

  private static MemorySegment memoryAt(Pointer start, long lengthBytes) {
    return MemorySegment.ofAddress(start.address()).reinterpret(lengthBytes);
  }

  @Override
  public int read(String path, Pointer into, long length, long offset, FuseFileInfo info) {
    byte[] snapshot = statsSnapshots.get(info.fh.get());
    if (snapshot != null) {
      int start = Math.clamp(offset, 0, snapshot.length);
      int count = (int) Math.min(length, snapshot.length - start);
      into.put(0, snapshot, start, count);
      return count;
    }
    return reply(() -> fileOf(info).read(offset, memoryAt(into, length)));
  }

  @Override
  public int write(String path, Pointer data, long length, long offset, FuseFileInfo info) {
    return reply(
        () -> {
          fileOf(info).write(offset, memoryAt(data, length));
          return (int) length;
        });
  }

  @Override
  public int ftruncate(String path, long lengthBytes, FuseFileInfo info) {
    return replyStatus(
        () -> {
          OpenFile file = fileOf(info);
          file.requireLocks();
          fileSystem
              .namespace()
              .setAttributes(null, file.inode(), AttributeChange.length(env, lengthBytes));
        });
  }

  @Override
  public int fallocate(String path, int mode, long offset, long length, FuseFileInfo info) {
    return replyStatus(
        () ->
            fileSystem
                .namespace()
                .allocate(null, fileOf(info), Allocation.of(mode, offset, length)));
  }

  @Override
  public int flush(String path, FuseFileInfo info) {
    return replyStatus(
        () -> Optional.ofNullable(files.get(info.fh.get())).ifPresent(OpenFile::flush));
  }

  @Override
  public int fsync(String path, int onlyData, FuseFileInfo info) {
    return replyStatus(() -> fileOf(info).sync());
  }

  @Override
  public int release(String path, FuseFileInfo info) {
    long handle = info.fh.get();
    statsSnapshots.remove(handle);
    OpenFile file = files.remove(handle);
    return file == null
        ? 0
        : replyStatus(
            () -> {
              try (file) {
                if (fileSystem.isWritable()) {
                  boolean hadFlock =
                      (Struct.getMemory(info).getInt(FILE_BITS_AT) & UNLOCKS_FLOCK) != 0;
                  fileSystem
                      .locks()
                      .releaseHandleLocks(
                          file.inode(),
                          handle,
                          hadFlock ? OptionalLong.of(info.lock_owner.get()) : OptionalLong.empty());
                }
              }
            });
  }

  @Override
  public int lock(String path, FuseFileInfo info, int command, Flock range) {
    long owner = info.lock_owner.get();
    long first = range.l_start.get();
    var lock =
        new FileLock(
            FileLock.Type.of(range.l_type.get()),
            first,
            range.l_len.get() == 0 ? Long.MAX_VALUE : first + range.l_len.get() - 1,
            range.l_pid.intValue());
    return reply(
        () -> {
          long inode = fileOf(info).inode();
          if (command == F_GETLK) {
            FileLock found =
                fileSystem.locks().findConflict(inode, owner, lock).orElse(FileLock.RELEASE_ALL);
            range.l_type.set(found.type().number());
            range.l_start.set(found.first());
            range.l_len.set(found.last() == Long.MAX_VALUE ? 0 : found.last() - found.first() + 1);
            range.l_pid.set(found.pid());
            return 0;
          } else if (lock.type() == FileLock.Type.UNLOCK
              && first == 0
              && lock.last() == Long.MAX_VALUE) {
            fileSystem.locks().closedBy(inode, owner); // libfuse requests this at every close.
            return 0;
          }
          return acquire(
              command == F_SETLKW,
              () -> fileSystem.locks().tryLock(inode, owner, info.fh.get(), lock));
        });
  }

  @Override
  public int flock(String path, FuseFileInfo info, int operation) {
    FileLock.Type type =
        (operation & LOCK_UN) != 0
            ? FileLock.Type.UNLOCK
            : (operation & LOCK_SH) != 0 ? FileLock.Type.READ : FileLock.Type.WRITE;
    return reply(
        () ->
            acquire(
                (operation & LOCK_NB) == 0,
                () ->
                    fileSystem
                        .locks()
                        .tryFlock(fileOf(info).inode(), info.lock_owner.get(), type)));
  }

  /**
   * Takes a lock, and polls for it if the caller {@code waits}. Blocking is safe here, because
   * libfuse starts a new thread for each request that finds none idle.
   */
  private int acquire(boolean waits, BooleanSupplier attempt) {
    while (!attempt.getAsBoolean()) {
      if (!waits || interrupts.fuse_interrupted() != 0) {
        return waits ? -Errno.EINTR : -Errno.EAGAIN;
      }
      env.sleep(LOCK_POLL);
    }
    return 0;
  }

  @Override
  public int opendir(String path, FuseFileInfo info) {
    return replyStatus(
        () ->
            register(
                info,
                listings,
                fileSystem.list(paths.inodeOf(path), listingNumbers.incrementAndGet())));
  }

  @Override
  public int readdir(
      String path, Pointer into, FuseFillDir filler, long offset, FuseFileInfo info) {
    return replyStatus(
        () -> {
          var stat = new FileStat(jnr.ffi.Runtime.getSystemRuntime());
          stat.useMemory(jnr.ffi.Memory.allocateDirect(stat.getRuntime(), Struct.size(stat)));
          long position = offset;
          for (DirEntry entry :
              requireNonNull(listings.get(info.fh.get())).from(offset).entries()) {
            fill(stat, entry.attributes());
            if (filler.apply(
                    into,
                    ByteBuffer.wrap(Name.nulTerminated(List.of(entry.name()))),
                    Struct.getMemory(stat),
                    ++position)
                != 0) {
              return;
            }
          }
        });
  }

  @Override
  public int releasedir(String path, FuseFileInfo info) {
    Optional.ofNullable(listings.remove(info.fh.get())).ifPresent(DirectoryListing::close);
    return 0;
  }
}
