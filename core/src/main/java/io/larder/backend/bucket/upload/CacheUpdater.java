package io.larder.backend.bucket.upload;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.cache.BlockKey;
import io.larder.cache.Retention;
import io.larder.config.CacheSettings;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import java.util.stream.LongStream;

/**
 * Keeps the block cache in step with this mount's changes. A block's name contains its object's key
 * and ETag, but a multipart upload has no ETag until it is complete. So its blocks are cached under
 * the upload's tag, and are renamed afterwards in the background. The blocks of a renamed file are
 * moved in the same way.
 */
public final class CacheUpdater implements AutoCloseable {
  private static final int MAX_QUEUED = 20_000;
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);
  private static final Duration CLOSE_TIMEOUT = Duration.ofSeconds(10);

  /**
   * How many earlier names a read tries. A file may be renamed again before its blocks have been
   * moved.
   */
  private static final int MAX_EARLIER_NAMES = 4;

  private record Target(String key, String etag) {
    static Target of(ObjectVersion version) {
      return new Target(version.key(), version.etag());
    }
  }

  private final String bucket;
  private final BlockCache cache;
  private final boolean keepsLargeWrites;

  /** It has one thread, so that moves and drops happen in order. */
  private final BoundedExecutor worker;

  private final Map<Target, ObjectVersion> moving = new ConcurrentHashMap<>();

  public CacheUpdater(Environment env, String bucket, BlockCache cache, Options options) {
    this.worker = new BoundedExecutor(env, "cache-update", 1, MAX_QUEUED);
    this.bucket = bucket;
    this.cache = cache;
    this.keepsLargeWrites =
        (options.get(CacheSettings.LARGE_WRITE) && !options.get(CacheSettings.PARTIAL_ONLY))
            || options.get(GroupSettings.FILL);
  }

  /** Caches the blocks of an object that was stored with one PUT. The bytes are borrowed. */
  void cacheObject(ObjectVersion version, MemorySegment bytes, Retention retention) {
    forEachBlock(version, 0, bytes, (key, block) -> cache.written(key, block, retention));
  }

  /**
   * Caches the blocks of one part of a multipart upload, if the options ask for that. The bytes are
   * borrowed.
   */
  void cachePart(String tag, long offset, MemorySegment bytes, Retention retention) {
    if (retention instanceof Retention.Pinned
        || (keepsLargeWrites && retention != Retention.Plain.EXCLUDED)) {
      forEachBlock(
          ObjectVersion.ofPendingUpload(tag, offset + bytes.byteSize()),
          offset,
          bytes,
          cache::writeLocal);
    }
  }

  private void forEachBlock(
      ObjectVersion version,
      long offset,
      MemorySegment bytes,
      BiConsumer<BlockKey, MemorySegment> action) {
    for (long at = 0; at < bytes.byteSize(); at += ObjectVersion.BLOCK_BYTES) {
      BlockKey key = version.block(bucket, (offset + at) / ObjectVersion.BLOCK_BYTES);
      action.accept(key, bytes.asSlice(at, key.lengthBytes()));
    }
  }

  /**
   * Renames the blocks that two versions share from the first to the second, and drops the first
   * version's other blocks.
   */
  public void move(ObjectVersion from, ObjectVersion to, Retention retention) {
    Target target = Target.of(to);
    if (Target.of(from).equals(target)) {
      return;
    }
    moving.put(target, from);
    Runnable task =
        () -> {
          try {
            for (long index = 0; index < from.blockCount(); index++) {
              moveBlock(from.block(bucket, index), to.block(bucket, index), retention);
            }
          } finally {
            moving.remove(target, from);
          }
        };
    if (!worker.offer(task)) {
      moving.remove(target, from);
    }
  }

  private void moveBlock(BlockKey from, BlockKey to, Retention retention) {
    if (from.lengthBytes() == to.lengthBytes() && cache.disk().contains(from)) {
      try (Buffer buffer = cache.acquireBuffer(from.lengthBytes(), BUFFER_TIMEOUT)) {
        if (cache.readLocal(from, 0, buffer.bytes())) {
          cache.written(
              to,
              buffer.bytes(),
              cache.pinOf(from).<Retention>map(Retention.Pinned::new).orElse(retention));
        }
      }
    }
    cache.drop(from);
  }

  /**
   * Reads a block that is being moved, under whichever name it has now. Returns whether it was
   * found.
   */
  public boolean read(ObjectVersion.Block block, int offset, MemorySegment into) {
    var names = new ArrayDeque<ObjectVersion>();
    for (ObjectVersion earlier = moving.get(new Target(block.key(), block.etag()));
        earlier != null && names.size() < MAX_EARLIER_NAMES;
        earlier = moving.get(Target.of(earlier))) {
      if (names.isEmpty()) {
        names.push(new ObjectVersion(block.key(), block.etag(), earlier.lengthBytes()));
      }
      names.push(earlier);
    }
    long end = block.index() * ObjectVersion.BLOCK_BYTES + offset + into.byteSize();
    return names.stream()
        .anyMatch(
            version ->
                end <= version.lengthBytes()
                    && cache.readLocal(version.block(bucket, block.index()), offset, into));
  }

  /** Drops the blocks of a deleted or replaced version, from the local cache and from the group. */
  public void drop(ObjectVersion version) {
    if (!version.etag().isEmpty() && !cache.isEmpty()) {
      worker.offer(
          () ->
              LongStream.range(0, version.blockCount())
                  .forEach(index -> cache.drop(version.block(bucket, index))));
    }
  }

  @Override
  public void close() {
    worker.awaitIdle(CLOSE_TIMEOUT);
    worker.close();
  }
}
