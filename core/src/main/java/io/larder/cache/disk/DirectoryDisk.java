package io.larder.cache.disk;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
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
 * A cache directory that no caller can get stuck in. What the kernel has in memory is read on the
 * caller's thread, with calls that fail rather than wait. All else is left to a {@link
 * DiskExecutor}.
 */
public final class DirectoryDisk implements CacheDisk {
  private static final Logger LOG = LoggerFactory.getLogger(DirectoryDisk.class);
  private static final int READ_THREADS = 16;
  private static final int WRITE_THREADS = 4;
  private static final Duration READ_PATIENCE = Duration.ofSeconds(2);
  private static final Duration READ_DEADLINE = Duration.ofSeconds(4);
  private static final Duration WRITE_PATIENCE = Duration.ofSeconds(3);
  private static final Duration WRITE_DEADLINE = Duration.ofSeconds(30);
  private static final MemorySegment NOTHING = MemorySegment.NULL;

  private final Environment env;
  final BlockFiles files;
  public final DiskMaintenance upkeep;

  private final String name;
  private final DiskExecutor reads;
  private final DiskExecutor writes;
  private final AtomicBoolean full = new AtomicBoolean();

  /** Touches nothing yet. The name of {@code root}'s parent is the disk's. */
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
            READ_PATIENCE,
            READ_DEADLINE,
            this::probeReading);
    writes =
        new DiskExecutor(
            env,
            "writing to the cache disk " + name,
            WRITE_THREADS,
            WRITE_PATIENCE,
            WRITE_DEADLINE,
            this::probeWriting);
    upkeep =
        new DiskMaintenance(
            env, files, () -> isOpen() && reads.isWell() && files.room.share().blocks() > 0);
  }

  public static String nameOf(Path root) {
    return String.valueOf(root.getParent());
  }

  /** Opens the directory on a thread that may never come back. */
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

  boolean isOpen() {
    return !files.room.device().isEmpty();
  }

  void setAside(String why) {
    reads.setAside(why);
    writes.setAside(why);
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
    return (readAtOnce(key, stored -> CheckedRead.read(stored, key, offset, into))
            && index().touch(key.id(), retention))
        || reads.call(into, loan -> files.read(key, offset, loan, retention)).orElse(false);
  }

  @Override
  public @Nullable OpenBlock hold(BlockKey key, Retention retention) {
    if (readAtOnce(key, stored -> CheckedRead.checksums(stored, key, 0, key.lengthBytes()))
        && index().touch(key.id(), retention)) {
      try {
        return BlockFile.open(key, files.directory.pathOf(key.id()));
      } catch (IOException _) {
        // The lane finds out why.
      }
    }
    return reads.call(NOTHING, _ -> files.hold(key, retention)).flatMap(held -> held).orElse(null);
  }

  @Override
  public int lengthOf(BlockId id) {
    return reads.call(NOTHING, _ -> files.lengthOf(id)).orElse(0);
  }

  @Override
  public boolean isListed() {
    return upkeep.hasScanned() || !canRead();
  }

  private interface QuickRead {
    void from(CheckedRead.Stored stored) throws IOException;
  }

  /** It is thrown for every block that is not in memory, so it has no trace. */
  private static final class WouldWaitException extends IOException {
    @Override
    public synchronized Throwable fillInStackTrace() {
      return this;
    }
  }

  /** On any failure the lane tries again, and tells a miss from damage and from a bad disk. */
  private boolean readAtOnce(BlockKey key, QuickRead read) {
    DiskSpace space = files.room.space();
    boolean inMemory = space.isInMemory();
    int fd =
        (inMemory || space.isLocal()) && reads.isWell() && index().contains(key.id())
            ? NonBlockingFiles.open(files.directory.pathOf(key.id()), inMemory)
            : -1;
    if (fd < 0) {
      return false;
    }
    try {
      read.from(
          (position, into) -> {
            if (!NonBlockingFiles.read(fd, position, into, inMemory)) {
              throw new WouldWaitException();
            }
          });
      return true;
    } catch (IOException e) {
      return false;
    } finally {
      NonBlockingFiles.close(fd);
    }
  }

  @Override
  public AdmissionResult write(
      BlockKey key, MemorySegment data, byte[] checksums, Retention retention) {
    AdmissionResult outcome =
        reads.isWell()
            ? writes
                .call(data, loan -> files.write(key, loan, checksums, retention))
                .orElse(AdmissionResult.FAILED)
            : AdmissionResult.FAILED;
    if (outcome == AdmissionResult.NO_ROOM && !full.getAndSet(true)) {
      LOG.warn("caching in {} is paused: {}", name, trouble());
    } else if (outcome.isStored() && full.getAndSet(false)) {
      LOG.info("caching in {} has resumed", name);
    }
    return outcome;
  }

  @Override
  public boolean promote(BlockKey key, Retention retention) {
    if (retention instanceof Retention.Pinned) {
      return change(() -> files.promote(key, retention));
    }
    index().promote(key.id(), retention);
    return true;
  }

  @Override
  public void movePin(Pin pin) {
    files.pins.move(pin);
    change(files.pins::saveMoves);
  }

  @Override
  public void drop(BlockId id) {
    change(() -> files.drop(id));
  }

  private boolean change(DiskExecutor.Probe work) {
    return writes
        .call(
            NOTHING,
            _ -> {
              work.run();
              return true;
            })
        .isPresent();
  }

  @Override
  public boolean canRead() {
    return reads.isWell();
  }

  @Override
  public boolean isWell() {
    return reads.isWell() && writes.isWell();
  }

  @Override
  public String trouble() {
    return !reads.isWell()
        ? reads.trouble()
        : !writes.isWell()
            ? writes.trouble()
            : full.get()
                ? "it has no room for a block, within cache-size and free-space-ratio"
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
    return files.room.share().bytes();
  }

  @Override
  public long usedBytes() {
    return index().storedBytes() + files.room.overheadBytes();
  }

  @Override
  public void tick() {
    reads.tick();
    writes.tick();
  }

  @Override
  public void close() {
    upkeep.close();
    reads.close();
    writes.close();
  }
}
