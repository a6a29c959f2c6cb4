package io.larder.cache.disk;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.CacheCounters;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import io.larder.config.Options;
import io.larder.os.DiskSpace;
import io.larder.os.NonBlockingFiles;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Duration;
import java.time.InstantSource;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A cache directory that protects its callers from a disk that hangs.
 *
 * <p>Data that is in the kernel's page cache is read on the caller's thread, with {@code
 * RESOLVE_CACHED} and {@code RWF_NOWAIT}, which fail rather than block. All other I/O runs on the
 * threads of a {@link DiskExecutor}, and the caller waits for it with a timeout. Before Linux 5.12,
 * and on network file systems, every read takes that slower path.
 */
public final class DirectoryDisk implements CacheDisk {
  private static final Logger LOG = LoggerFactory.getLogger(DirectoryDisk.class);
  private static final int READ_THREADS = 16;
  private static final int WRITE_THREADS = 4;
  private static final Duration READ_STALL_TIMEOUT = Duration.ofSeconds(2);
  private static final Duration READ_CALL_TIMEOUT = Duration.ofSeconds(4);
  private static final Duration WRITE_STALL_TIMEOUT = Duration.ofSeconds(3);
  private static final Duration WRITE_CALL_TIMEOUT = Duration.ofSeconds(30);
  private static final MemorySegment NO_BUFFER = MemorySegment.NULL;

  private final Environment env;
  final BlockFiles files;
  final DiskMaintenance maintenance;

  private final String name;
  private final DiskExecutor reads;
  private final DiskExecutor writes;
  private final AtomicBoolean full = new AtomicBoolean();

  /** Does no I/O yet. The disk is named after the parent of {@code root}. */
  public DirectoryDisk(
      Environment env, Path root, Options options, InstantSource clock, CacheCounters counters) {
    this.env = env;
    name = nameOf(root);
    files = new BlockFiles(env, root, options, clock, counters);
    reads =
        new DiskExecutor(
            env,
            "reading from the cache disk " + name,
            READ_THREADS,
            READ_STALL_TIMEOUT,
            READ_CALL_TIMEOUT,
            this::probeReading);
    writes =
        new DiskExecutor(
            env,
            "writing to the cache disk " + name,
            WRITE_THREADS,
            WRITE_STALL_TIMEOUT,
            WRITE_CALL_TIMEOUT,
            this::probeWriting);
    maintenance =
        new DiskMaintenance(
            env, files, () -> isOpen() && reads.isHealthy() && files.quota.share().blocks() > 0);
  }

  public static String nameOf(Path root) {
    return String.valueOf(root.getParent());
  }

  /** Opens the directory on a new thread, because the call may block for ever on a hung disk. */
  CompletableFuture<Boolean> open() {
    return CompletableFuture.supplyAsync(
        () -> {
          try {
            files.open();
            return true;
          } catch (IOException e) {
            throw LarderException.system("use the cache directory " + files.directory.root(), e);
          }
        },
        task -> env.start("cache-open", task));
  }

  /** Whether the directory may hold block files that its index does not know yet. */
  public boolean mayHaveUnindexedBlocks() {
    return !maintenance.hasScanned() || maintenance.isShared();
  }

  boolean isOpen() {
    return !files.quota.device().isEmpty();
  }

  void eject(String why) {
    reads.eject(why);
    writes.eject(why);
  }

  private void probeReading() throws IOException {
    files.open();
    NonBlockingFiles.forget(files.directory.marker());
    Files.readAllBytes(files.directory.marker());
  }

  private void probeWriting() throws IOException {
    files.open();
    Path probe = files.directory.temporaries().resolve(files.directory.user() + "-probe");
    files.directory.place(
        probe,
        file ->
            Files.write(
                file,
                new byte[Checksums.SPAN_BYTES],
                StandardOpenOption.CREATE_NEW,
                StandardOpenOption.DSYNC));
    Files.delete(probe);
  }

  @Override
  public boolean read(BlockKey key, int offset, MemorySegment into, Retention retention) {
    return (readWithoutBlocking(key, stored -> CheckedRead.read(stored, key, offset, into))
            && index().touch(key.id(), retention))
        || reads.call(into, buffer -> files.read(key, offset, buffer, retention)).orElse(false);
  }

  @Override
  public @Nullable OpenBlock openBlock(BlockKey key, Retention retention) {
    if (readWithoutBlocking(key, stored -> CheckedRead.checksums(stored, key, 0, key.lengthBytes()))
        && index().touch(key.id(), retention)) {
      try {
        return files.openFile(key);
      } catch (IOException _) {
        // The executor repeats the open below, and handles the failure.
      }
    }
    return reads
        .call(NO_BUFFER, _ -> files.openBlock(key, retention))
        .flatMap(opened -> opened)
        .orElse(null);
  }

  @Override
  public int lengthOf(BlockId id) {
    return reads.call(NO_BUFFER, _ -> files.lengthOf(id)).orElse(0);
  }

  @Override
  public boolean hasScanned() {
    return maintenance.hasScanned() || !canRead();
  }

  private interface NonBlockingRead {
    void from(CheckedRead.Stored stored) throws IOException;
  }

  /** This is thrown for every block that is not in the page cache, so it omits the stack trace. */
  private static final class WouldBlockException extends IOException {
    @Override
    public synchronized Throwable fillInStackTrace() {
      return this;
    }
  }

  /**
   * Tries the read on the caller's thread, and returns false on any failure. The caller then
   * repeats it on the executor, which distinguishes a miss, a damaged file and a failing disk.
   */
  private boolean readWithoutBlocking(BlockKey key, NonBlockingRead read) {
    DiskSpace space = files.quota.space();
    boolean inMemory = space.isInMemory() || !env.canDisksBlock();
    if (!(inMemory || space.isLocal()) || !reads.isHealthy() || !index().contains(key.id())) {
      return false;
    }
    BlockLink link = files.residents.recall(key.id());
    int fd =
        NonBlockingFiles.open(
            link == null ? files.directory.pathOf(key.id()) : files.residents.dataOf(link.inode()),
            inMemory);
    if (fd < 0) {
      return false;
    }
    int checksumsFd =
        link == null
            ? fd
            : NonBlockingFiles.open(files.residents.checksumsOf(link.inode()), inMemory);
    long dataShift = link == null ? 0 : link.dataOffset();
    long checksumsShift = link == null ? 0 : link.checksumsOffset() - key.lengthBytes();
    try {
      read.from(
          (position, into) -> {
            boolean isData = position < key.lengthBytes();
            long at = position + (isData ? dataShift : checksumsShift);
            if (!NonBlockingFiles.read(isData ? fd : checksumsFd, at, into, inMemory)) {
              throw new WouldBlockException();
            }
          });
      return true;
    } catch (IOException e) {
      return false;
    } finally {
      NonBlockingFiles.close(fd);
      if (checksumsFd >= 0 && checksumsFd != fd) {
        NonBlockingFiles.close(checksumsFd);
      }
    }
  }

  /** Returns whether the directory is on a local file system or in memory. */
  public boolean isLocal() {
    return files.quota.space().isLocal() || files.quota.space().isInMemory();
  }

  public boolean isOn(long device) {
    return files.quota.device().equals(Long.toString(device));
  }

  /** Returns the resident files. Calls on them block if the disk hangs. */
  public ResidentStore residents() {
    return files.residents;
  }

  /** Returns null unless the file has been complete on this disk, and the disk answers. */
  public ResidentStore.@Nullable Opened openResident(long inode) {
    return reads
        .call(NO_BUFFER, _ -> files.residents.open(inode))
        .flatMap(file -> file)
        .orElse(null);
  }

  /** Sets the space of the evicted files that programs still have open. */
  public void setHeldBytes(long bytes) {
    files.quota.setOverhead(DiskQuota.HELD_FILES, bytes);
  }

  @Override
  public AdmissionResult write(
      BlockKey key, MemorySegment data, byte[] checksums, Retention retention) {
    AdmissionResult result =
        reads.isHealthy()
            ? writes
                .call(data, buffer -> files.write(key, buffer, checksums, retention))
                .orElse(AdmissionResult.FAILED)
            : AdmissionResult.FAILED;
    if (result == AdmissionResult.NO_SPACE && !full.getAndSet(true)) {
      LOG.warn("caching in {} is paused: {}", name, problem());
    } else if (result.isStored() && full.getAndSet(false)) {
      LOG.info("caching in {} has resumed", name);
    }
    return result;
  }

  @Override
  public boolean promote(BlockKey key, Retention retention) {
    if (retention instanceof Retention.Pinned) {
      return runWrite(() -> files.promote(key, retention));
    }
    index().promote(key.id(), retention);
    return true;
  }

  @Override
  public void movePin(Pin pin) {
    files.pins.move(pin);
    runWrite(files.pins::saveMoves);
  }

  @Override
  public void drop(BlockId id) {
    runWrite(() -> files.drop(id));
  }

  private boolean runWrite(DiskExecutor.IoAction work) {
    return writes
        .call(
            NO_BUFFER,
            _ -> {
              work.run();
              return true;
            })
        .isPresent();
  }

  @Override
  public boolean canRead() {
    return reads.isHealthy();
  }

  @Override
  public boolean isHealthy() {
    return reads.isHealthy() && writes.isHealthy();
  }

  @Override
  public String problem() {
    return !reads.isHealthy()
        ? reads.problem()
        : !writes.isHealthy()
            ? writes.problem()
            : full.get()
                ? "it has no space for a block, within cache-size and free-space-ratio"
                : "";
  }

  @Override
  public String name() {
    return name;
  }

  @Override
  public BlockIndex index() {
    return files.index;
  }

  @Override
  public long capacityBytes() {
    return files.quota.share().bytes();
  }

  @Override
  public long usedBytes() {
    return index().storedBytes() + files.quota.overheadBytes();
  }

  @Override
  public void tick() {
    reads.tick();
    writes.tick();
  }

  @Override
  public void close() {
    maintenance.close();
    reads.close();
    writes.close();
  }
}
