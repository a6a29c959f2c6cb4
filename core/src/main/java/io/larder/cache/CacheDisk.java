package io.larder.cache;

import io.larder.base.LarderException;
import io.micrometer.core.instrument.Counter;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.file.DirectoryIteratorException;
import java.nio.file.DirectoryStream;
import java.nio.file.FileStore;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.BasicFileAttributes;
import java.time.Duration;
import java.time.Instant;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.ReentrantLock;
import java.util.function.BiConsumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The blocks in one cache directory.
 *
 * <p>The files are the truth and the index only orders them: a read tries the file whatever the
 * index says. So the cache serves at once after a restart, finds what users copied in or another
 * mount wrote, and takes a deleted file for a miss. Files appear by rename and are never synced;
 * what a power cut leaves of one fails its checksums.
 */
final class CacheDisk {
  private static final Logger LOG = LoggerFactory.getLogger(CacheDisk.class);
  private static final int DISK_BLOCK_BYTES = 4096;
  private static final Duration ABANDONED_AFTER = Duration.ofMinutes(10);

  /** The counters that all disks share. */
  record Counters(Counter evicted, Counter damaged, Counter skipped) {}

  private final CacheDirectory directory;
  private final FileStore fileStore;
  private final long capacityBytes;
  private final long keepFreeBytes;
  private final LruIndex index;
  private final Counters counters;
  private final ReentrantLock evicting = new ReentrantLock();
  private final AtomicBoolean paused = new AtomicBoolean();

  CacheDisk(Path root, long sizeBytes, double freeSpaceRatio, long maxBlocks, Counters counters)
      throws IOException {
    this.directory = new CacheDirectory(root);
    this.fileStore = Files.getFileStore(root);
    this.keepFreeBytes = (long) (fileStore.getTotalSpace() * freeSpaceRatio);
    this.capacityBytes =
        fileStore.getTotalSpace() == 0
            ? sizeBytes
            : Math.min(sizeBytes, fileStore.getTotalSpace() - keepFreeBytes);
    this.index = new LruIndex(capacityBytes, maxBlocks);
    this.counters = counters;
  }

  /** Returns false on a miss. A damaged block is removed, and is a miss. */
  boolean read(BlockKey key, int offset, MemorySegment into) {
    try (BlockFile file = BlockFile.open(key, directory.pathOf(key.id()))) {
      file.read(offset, into);
      index.touch(key.id(), footprint(BlockFile.lengthOf(key)));
      return true;
    } catch (IOException e) {
      discard(key, e);
      return false;
    }
  }

  @Nullable HeldBlock hold(BlockKey key) {
    BlockFile file = null;
    try {
      file = BlockFile.open(key, directory.pathOf(key.id()));
      file.checkLength();
      index.touch(key.id(), footprint(BlockFile.lengthOf(key)));
      return file;
    } catch (IOException e) {
      if (file != null) {
        file.close();
      }
      discard(key, e);
      return null;
    }
  }

  private void discard(BlockKey key, IOException cause) {
    index.remove(key.id());
    Path path = directory.pathOf(key.id());
    if (!(cause instanceof NoSuchFileException) && Files.exists(path)) {
      counters.damaged().increment();
      LOG.warn("dropping the cached block {}: {}", path, LarderException.describe(cause));
      delete(path);
    }
  }

  /** Asks only the index, so it is quick and may be out of date. */
  boolean mayHave(BlockKey key) {
    return index.contains(key.id());
  }

  /** Returns whether the block was stored. Failing to store one is never an error. */
  boolean write(BlockKey key, MemorySegment data, byte[] checksums) {
    int sizeBytes = footprint(BlockFile.lengthOf(key));
    if (!index.reserve(sizeBytes)) {
      counters.skipped().increment();
      return false;
    }
    Path temporary = directory.newTemporary();
    try {
      makeRoom(sizeBytes);
      inDirectoryOf(temporary, () -> BlockFile.write(temporary, data, checksums));
      Path path = directory.pathOf(key.id());
      inDirectoryOf(path, () -> Files.move(temporary, path, StandardCopyOption.ATOMIC_MOVE));
    } catch (IOException e) {
      delete(temporary);
      index.release(sizeBytes);
      counters.skipped().increment();
      if (!paused.getAndSet(true)) {
        LOG.warn("caching in {} is paused: {}", directory.root(), LarderException.describe(e));
      }
      return false;
    }
    index.commit(key.id(), sizeBytes);
    if (paused.getAndSet(false)) {
      LOG.info("caching in {} has resumed", directory.root());
    }
    return true;
  }

  private interface FileAction {
    void run() throws IOException;
  }

  /** Makes directories on demand, since users may delete them at any time. */
  private void inDirectoryOf(Path file, FileAction action) throws IOException {
    try {
      action.run();
    } catch (NoSuchFileException e) {
      directory.makeParentOf(file);
      action.run();
    }
  }

  private void makeRoom(int sizeBytes) throws IOException {
    evict(0);
    long lackingBytes = lackingBytes(sizeBytes);
    if (lackingBytes > index.storedBytes()) {
      evict(lackingBytes);
      throw new IOException("the disk has less free space than free-space-ratio asks for");
    } else if (lackingBytes > 0) {
      evict(lackingBytes);
    }
  }

  private long lackingBytes(int sizeBytes) throws IOException {
    try {
      return keepFreeBytes == 0 && fileStore.getTotalSpace() == 0
          ? 0
          : keepFreeBytes + sizeBytes - fileStore.getUsableSpace();
    } catch (NoSuchFileException e) {
      directory.makeParentOf(directory.temporaries());
      return keepFreeBytes + sizeBytes - fileStore.getUsableSpace();
    }
  }

  /** One at a time, so that no writer takes space that is counted as free but not yet deleted. */
  private void evict(long atLeastBytes) {
    evicting.lock();
    try {
      for (BlockId victim : index.evict(atLeastBytes)) {
        delete(directory.pathOf(victim));
        counters.evicted().increment();
      }
    } finally {
      evicting.unlock();
    }
  }

  /** Indexes the files that are there, and removes what a killed process left half written. */
  void scan() {
    Instant abandoned = Instant.now().minus(ABANDONED_AFTER);
    forEachFile(
        directory.temporaries(),
        (path, file) -> {
          if (file.lastModifiedTime().toInstant().isBefore(abandoned)) {
            delete(path);
          }
        });
    for (int shard = 0; shard < CacheDirectory.SHARDS; shard++) {
      forEachFile(
          directory.shard(shard),
          (path, file) ->
              BlockId.ofFileName(path.getFileName().toString())
                  .ifPresent(id -> index.found(id, footprint(file.size()))));
      evict(0);
    }
  }

  private static void forEachFile(Path parent, BiConsumer<Path, BasicFileAttributes> action) {
    try (DirectoryStream<Path> paths = Files.newDirectoryStream(parent)) {
      for (Path path : paths) {
        try {
          action.accept(path, Files.readAttributes(path, BasicFileAttributes.class));
        } catch (NoSuchFileException _) {
          // It was evicted meanwhile.
        }
      }
    } catch (NoSuchFileException _) {
      // Nothing was ever stored here.
    } catch (IOException | DirectoryIteratorException e) {
      LOG.warn("cannot scan {}: {}", parent, LarderException.describe(e));
    }
  }

  private static void delete(Path path) {
    try {
      Files.deleteIfExists(path);
    } catch (IOException e) {
      LOG.debug("cannot delete {}: {}", path, LarderException.describe(e));
    }
  }

  private static int footprint(long lengthBytes) {
    return (int)
        Math.min(Integer.MAX_VALUE, Math.ceilDiv(lengthBytes, DISK_BLOCK_BYTES) * DISK_BLOCK_BYTES);
  }

  long capacityBytes() {
    return capacityBytes;
  }

  LruIndex index() {
    return index;
  }
}
