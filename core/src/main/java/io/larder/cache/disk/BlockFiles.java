package io.larder.cache.disk;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockFile;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.OpenBlock;
import io.larder.cache.Pin;
import io.larder.cache.Retention;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.cache.eviction.BlockIndex;
import io.larder.cache.eviction.CachePolicy;
import io.larder.cache.pin.PinLog;
import io.larder.config.Options;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.BasicFileAttributes;
import java.nio.file.attribute.FileTime;
import java.time.InstantSource;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.locks.ReentrantLock;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The blocks in one directory, with calls that wait for the disk for as long as it takes.
 *
 * <p>The files are the truth and the index only orders them: a read tries the file whatever the
 * index says. So the cache serves at once after a restart, finds what users copied in or another
 * mount wrote, and takes a deleted file for a miss. Files appear by rename and are never synced;
 * what a power cut leaves of one fails its checksums.
 */
final class BlockFiles {
  private static final Logger LOG = LoggerFactory.getLogger(BlockFiles.class);

  /** In a cache with fewer, empty directories would take room that counts. */
  private static final int FEW_BLOCKS = 1024;

  final CacheDirectory directory;
  final BlockIndex index;
  final DiskQuota room;
  final PinLog pins;

  private final CachePolicy policy;
  private final InstantSource clock;
  private final CacheCounters counters;

  /** Held until victims are deleted, so that nobody takes room that is only counted as free. */
  private final ReentrantLock evicting = new ReentrantLock();

  BlockFiles(
      Environment env, Path root, Options options, InstantSource clock, CacheCounters counters) {
    this.policy = CachePolicy.of(options);
    this.clock = clock;
    this.counters = counters;
    this.directory = new CacheDirectory(root);
    this.index = new BlockIndex(env, policy, clock, counters);
    this.room = new DiskQuota(root, options, index);
    this.pins = new PinLog(directory, index, clock);
  }

  void open() throws IOException {
    directory.claim();
    room.open();
  }

  boolean read(BlockKey key, int offset, RevocableBuffer into, Retention retention)
      throws IOException {
    try (BlockFile file = BlockFile.open(key, directory.pathOf(key.id()))) {
      into.fillFrom((position, step) -> file.read(offset + position, step));
      used(key.id(), retention);
      return true;
    } catch (NoSuchFileException | BlockFile.DamagedException e) {
      discard(key.id(), e);
      return false;
    }
  }

  Optional<OpenBlock> hold(BlockKey key, Retention retention) throws IOException {
    BlockFile file = null;
    try {
      file = BlockFile.open(key, directory.pathOf(key.id()));
      file.checkLength();
      file.checksums(0, key.lengthBytes()); // A disk that does not answer is found out here.
      used(key.id(), retention);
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

  private void used(BlockId id, Retention retention) throws IOException {
    if (!index.touch(id, retention)) {
      adopt(id, false);
      index.touch(id, retention);
    }
  }

  /** Indexes a file that this process did not write. */
  void adopt(BlockId id, boolean old) throws IOException {
    BasicFileAttributes file =
        Files.readAttributes(directory.pathOf(id), BasicFileAttributes.class);
    FileTime time = file.lastModifiedTime();
    index.adopt(
        new BlockIndex.Listed(
            id,
            room.footprint(file.size()),
            FileTimes.classOf(time),
            Math.max(0, time.toInstant().getEpochSecond() + policy.useStepSeconds()),
            List.of()),
        old);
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
    BlockIndex.Ticket ticket =
        reserve(key.id(), room.footprint(BlockFile.lengthOf(key)), retention);
    if (ticket.refusal() == null) {
      try {
        place(
            new BlockIndex.Listed(
                key.id(),
                ticket.sizeBytes(),
                ticket.place().kind,
                clock.instant().getEpochSecond(),
                ticket.pins()),
            file -> BlockFile.write(file, data, checksums));
      } catch (IOException | RuntimeException e) {
        index.release(ticket);
        throw e;
      }
      index.commit(ticket);
    }
    return AdmissionResult.of(ticket);
  }

  private BlockIndex.Ticket reserve(BlockId id, int sizeBytes, Retention retention)
      throws IOException {
    evicting.lock();
    try {
      measure();
      BlockIndex.Ticket ticket = index.reserve(id, sizeBytes, retention);
      try {
        deleteAll(ticket.victims());
      } catch (IOException e) {
        if (ticket.refusal() == null) {
          index.release(ticket);
        }
        throw e;
      }
      return ticket;
    } finally {
      evicting.unlock();
    }
  }

  private void measure() throws IOException {
    try {
      room.measure();
    } catch (NoSuchFileException e) {
      open();
      room.measure();
    }
  }

  private void place(BlockIndex.Listed block, CacheDirectory.FileAction writer) throws IOException {
    for (Pin pin : block.pins()) {
      pins.add(pin, block.id(), block.sizeBytes());
    }
    directory.place(
        directory.pathOf(block.id()),
        file -> {
          writer.run(file);
          FileTimes.save(file, block.kind(), block.usedSeconds());
        });
    measureShard(CacheDirectory.shardOf(block.id()));
  }

  void measureShard(int shard) throws IOException {
    try {
      room.setOverhead(shard, room.footprint(Files.size(directory.shard(shard))));
    } catch (NoSuchFileException e) {
      room.setOverhead(shard, 0);
    }
  }

  /** Copies another disk's block into room that is free. Returns whether it is here now. */
  boolean copyIn(BlockIndex.Listed block, Path source) throws IOException {
    if (index.contains(block.id()) && Files.exists(directory.pathOf(block.id()))) {
      for (Pin pin : block.pins()) {
        pins.add(pin, block.id(), block.sizeBytes());
      }
      index.adopt(block, false);
      return true;
    }
    measure();
    if (!index.reserveFree(block)) {
      return false;
    }
    try {
      place(block, file -> Files.copy(source, file));
      index.adopt(block, false);
      return true;
    } finally {
      index.releaseFree(block);
    }
  }

  void promote(BlockKey key, Retention retention) throws IOException {
    measure();
    for (Pin pin : index.promote(key.id(), retention)) {
      pins.add(pin, key.id(), room.footprint(BlockFile.lengthOf(key)));
    }
  }

  /** Evicts what the limits no longer allow. */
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
      room.setOverhead(CacheDirectory.shardOf(id), 0);
    }
  }
}
