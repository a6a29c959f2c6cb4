package io.larder.cache.disk;

import io.larder.base.FileIo;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.CacheCounters;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import io.larder.cache.eviction.CachePolicy;
import io.larder.cache.pin.PinLog;
import io.larder.config.Options;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.nio.file.attribute.BasicFileAttributes;
import java.nio.file.attribute.FileTime;
import java.time.InstantSource;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.locks.ReentrantLock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reads, writes and deletes the block files in one directory. These calls block for as long as the
 * disk takes, so only a {@link DiskExecutor} or a background thread makes them.
 *
 * <p>The files are the source of truth, and the index only orders them for eviction: a read tries
 * the file even if the index does not list it. So the cache serves reads immediately after a
 * restart, finds files that a user copied in or another mount wrote, and treats a deleted file as a
 * miss.
 *
 * <p>A file is written under a temporary name and then renamed. It is never synced, because a file
 * that a power cut has damaged fails its checksums, and counts as a miss.
 */
final class BlockFiles {
  private static final Logger LOG = LoggerFactory.getLogger(BlockFiles.class);

  /** Below this many blocks, empty shard directories are removed, as their size would matter. */
  private static final int FEW_BLOCKS = 1024;

  final CacheDirectory directory;
  final BlockIndex index;
  final DiskQuota quota;
  final PinLog pins;

  private final CachePolicy policy;
  private final InstantSource clock;
  private final CacheCounters counters;

  /**
   * Held until the files of evicted blocks are deleted, so that no writer uses space that the index
   * counts as free but that is still occupied.
   */
  private final ReentrantLock evicting = new ReentrantLock();

  BlockFiles(
      Environment env, Path root, Options options, InstantSource clock, CacheCounters counters) {
    this.policy = CachePolicy.of(options);
    this.clock = clock;
    this.counters = counters;
    this.directory = new CacheDirectory(root);
    this.index = new BlockIndex(env, policy, clock, counters);
    this.quota = new DiskQuota(root, options, index);
    this.pins = new PinLog(directory, index, clock);
  }

  void open() throws IOException {
    directory.claim();
    quota.open();
  }

  boolean read(BlockKey key, int offset, RevocableBuffer into, Retention retention)
      throws IOException {
    try (BlockFile file = BlockFile.open(key, directory.pathOf(key.id()))) {
      into.fillFrom((position, step) -> file.read(offset + position, step));
      recordUse(key.id(), retention);
      return true;
    } catch (NoSuchFileException | BlockFile.DamagedException e) {
      discard(key.id(), e);
      return false;
    }
  }

  Optional<OpenBlock> openBlock(BlockKey key, Retention retention) throws IOException {
    BlockFile file = null;
    try {
      file = BlockFile.open(key, directory.pathOf(key.id()));
      file.checkLength();
      // This read detects a hung disk here, before the caller's own thread uses the file.
      file.checksums(0, key.lengthBytes());
      recordUse(key.id(), retention);
      return Optional.of(file);
    } catch (IOException e) {
      if (file != null) {
        file.close();
      }
      if (!(e instanceof NoSuchFileException || e instanceof BlockFile.DamagedException)) {
        throw e;
      }
      discard(key.id(), e);
      return Optional.empty();
    }
  }

  int lengthOf(BlockId id) throws IOException {
    try {
      int lengthBytes = BlockFile.blockLengthOf(Files.size(directory.pathOf(id)));
      if (lengthBytes < 1 || lengthBytes > BlockKey.MAX_BLOCK_BYTES) {
        throw new BlockFile.DamagedException("it has the wrong length");
      }
      return lengthBytes;
    } catch (NoSuchFileException | BlockFile.DamagedException e) {
      discard(id, e);
      return 0;
    }
  }

  private void recordUse(BlockId id, Retention retention) throws IOException {
    if (!index.touch(id, retention)) {
      addExisting(id, false);
      index.touch(id, retention);
    }
  }

  /** Indexes a file that this process did not write. */
  void addExisting(BlockId id, boolean isOld) throws IOException {
    BasicFileAttributes file =
        Files.readAttributes(directory.pathOf(id), BasicFileAttributes.class);
    FileTime time = file.lastModifiedTime();
    index.addExisting(
        new BlockIndex.Entry(
            id,
            quota.footprint(file.size()),
            FileTimes.classOf(time),
            Math.max(0, time.toInstant().getEpochSecond() + policy.lastUseResolutionSeconds()),
            List.of()),
        isOld);
  }

  private void discard(BlockId id, IOException cause) throws IOException {
    index.remove(id);
    if (cause instanceof BlockFile.DamagedException) {
      counters.damaged().increment();
      LOG.warn("dropping the cached block {}: {}", directory.pathOf(id), cause.getMessage());
      delete(id);
    }
  }

  AdmissionResult write(BlockKey key, RevocableBuffer data, byte[] checksums, Retention retention)
      throws IOException {
    BlockIndex.Reservation reservation =
        reserve(key.id(), quota.footprint(BlockFile.lengthOf(key)), retention);
    if (reservation.refusal() == null) {
      try {
        storeFile(
            new BlockIndex.Entry(
                key.id(),
                reservation.sizeBytes(),
                reservation.blockClass(),
                clock.instant().getEpochSecond(),
                reservation.pins()),
            file -> writeFile(file, data, checksums));
      } catch (IOException | RuntimeException e) {
        index.release(reservation);
        throw e;
      }
      index.commit(reservation);
    }
    return AdmissionResult.of(reservation);
  }

  /** Writes a file in the format that {@link BlockFile} reads. */
  private static void writeFile(Path path, RevocableBuffer data, byte[] checksums)
      throws IOException {
    try (var file =
        FileChannel.open(path, StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE)) {
      data.drainTo((_, step) -> FileIo.writeFully(file, step.asByteBuffer()));
      FileIo.writeFully(file, ByteBuffer.wrap(checksums));
    }
  }

  private BlockIndex.Reservation reserve(BlockId id, int sizeBytes, Retention retention)
      throws IOException {
    evicting.lock();
    try {
      measure();
      BlockIndex.Reservation reservation = index.reserve(id, sizeBytes, retention);
      try {
        deleteAll(reservation.victims());
      } catch (IOException e) {
        if (reservation.refusal() == null) {
          index.release(reservation);
        }
        throw e;
      }
      return reservation;
    } finally {
      evicting.unlock();
    }
  }

  private void measure() throws IOException {
    try {
      quota.measure();
    } catch (NoSuchFileException e) {
      open();
      quota.measure();
    }
  }

  private void storeFile(BlockIndex.Entry block, CacheDirectory.FileAction writer)
      throws IOException {
    for (Pin pin : block.pins()) {
      pins.add(pin, block.id(), block.sizeBytes());
    }
    directory.place(
        directory.pathOf(block.id()),
        file -> {
          writer.run(file);
          FileTimes.save(file, block.blockClass(), block.usedSeconds());
        });
    measureShard(CacheDirectory.shardOf(block.id()));
  }

  void measureShard(int shard) throws IOException {
    try {
      quota.setOverhead(shard, quota.footprint(Files.size(directory.shard(shard))));
    } catch (NoSuchFileException e) {
      quota.setOverhead(shard, 0);
    }
  }

  /**
   * Copies a block from another disk if it fits without an eviction. Returns whether this disk now
   * has the block.
   */
  boolean copyIn(BlockIndex.Entry block, Path source) throws IOException {
    if (index.contains(block.id()) && Files.exists(directory.pathOf(block.id()))) {
      for (Pin pin : block.pins()) {
        pins.add(pin, block.id(), block.sizeBytes());
      }
      index.addExisting(block, false);
      return true;
    }
    measure();
    if (!index.reserveFree(block)) {
      return false;
    }
    try {
      storeFile(block, file -> Files.copy(source, file));
      index.addExisting(block, false);
      return true;
    } finally {
      index.releaseFree(block);
    }
  }

  void promote(BlockKey key, Retention retention) throws IOException {
    measure();
    for (Pin pin : index.promote(key.id(), retention)) {
      pins.add(pin, key.id(), quota.footprint(BlockFile.lengthOf(key)));
    }
  }

  /** Evicts blocks until the directory is within its limits. */
  void trim() throws IOException {
    for (boolean hasMore = true; hasMore; ) {
      evicting.lock();
      try {
        measure();
        List<BlockId> victims = index.evictExcess();
        deleteAll(victims);
        hasMore = !victims.isEmpty();
      } finally {
        evicting.unlock();
      }
    }
  }

  void drop(BlockId id) throws IOException {
    index.remove(id);
    delete(id);
  }

  void deleteAll(List<BlockId> blocks) throws IOException {
    for (BlockId id : blocks) {
      delete(id);
    }
  }

  private void delete(BlockId id) throws IOException {
    Files.deleteIfExists(directory.pathOf(id));
    if (index.blocks() < FEW_BLOCKS
        && directory.shard(CacheDirectory.shardOf(id)).toFile().delete()) {
      quota.setOverhead(CacheDirectory.shardOf(id), 0);
    }
  }
}
