package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.base.LarderException;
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
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.LongStream;
import org.jspecify.annotations.Nullable;

/**
 * Keeps the block cache in step with this mount's changes. A block's name contains its object's key
 * and ETag, and an upload has no ETag until it is complete. So a published file's blocks enter the
 * cache afterwards, in the background, from its scratch file. The blocks that it shares with its
 * last version are renamed, as are those of a renamed file.
 */
public final class CacheUpdater implements AutoCloseable {
  private static final int MAX_QUEUED = 20_000;
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);
  private static final Duration IDLE_TIMEOUT = Duration.ofSeconds(10);

  /** How many earlier names a read tries. A file may change again before its blocks are moved. */
  private static final int MAX_EARLIER_NAMES = 4;

  private record Target(String key, String etag) {
    static Target of(ObjectVersion version) {
      return new Target(version.key(), version.etag());
    }
  }

  /** A file that has been published, as it was just before that. */
  private record Published(BucketInode node, PendingContents contents) {}

  /** A version whose blocks have yet to be cached. If it was not published, it equals the last. */
  private record Update(ObjectVersion from, ObjectVersion to, @Nullable Published published) {}

  private final String bucket;
  private final BlockCache cache;
  private final boolean keepsLargeWrites;

  /** It has one thread, so that moves and drops happen in order. */
  private final BoundedExecutor worker;

  private final Map<Target, Update> updates = new ConcurrentHashMap<>();

  public CacheUpdater(Environment env, String bucket, BlockCache cache, Options options) {
    this.worker = new BoundedExecutor(env, "cache-update", 1, MAX_QUEUED);
    this.bucket = bucket;
    this.cache = cache;
    this.keepsLargeWrites =
        (options.get(CacheSettings.LARGE_WRITE) && !options.get(CacheSettings.PARTIAL_ONLY))
            || options.get(GroupSettings.FILL);
  }

  /** Caches the blocks of an object that was stored with one PUT. The bytes are borrowed. */
  public void cacheObject(ObjectVersion version, MemorySegment bytes, Retention retention) {
    for (long index = 0; index < version.blockCount(); index++) {
      BlockKey key = version.block(bucket, index);
      cache.written(
          key, bytes.asSlice(index * ObjectVersion.BLOCK_BYTES, key.lengthBytes()), retention);
    }
  }

  /** Renames the blocks of a version that has another key or ETag now, but the same bytes. */
  public void move(ObjectVersion from, ObjectVersion to) {
    if (!from.equals(to)) {
      var _ = submit(new Update(from, to, null), Retention.Plain.WRITTEN);
    }
  }

  /**
   * Caches a file that was just published, drops its last version, and deletes its scratch file.
   */
  void publish(
      BucketInode before, PendingContents contents, ObjectVersion to, Retention retention) {
    if (!submit(new Update(before.version(), to, new Published(before, contents)), retention)) {
      contents.deleteScratch();
    }
  }

  private boolean submit(Update update, Retention retention) {
    Target target = Target.of(update.to());
    updates.put(target, update);
    boolean isQueued =
        worker.offer(
            () -> {
              try {
                apply(update, retention);
              } finally {
                updates.remove(target, update);
                if (update.published() != null) {
                  update.published().contents().deleteScratch();
                }
              }
            });
    if (!isQueued) {
      updates.remove(target, update);
    }
    return isQueued;
  }

  private void apply(Update update, Retention retention) {
    boolean keepsWritten =
        retention instanceof Retention.Pinned
            || (keepsLargeWrites && retention != Retention.Plain.EXCLUDED);
    boolean isRenamed = !update.from().equals(update.to());
    for (long index = 0;
        index < Math.max(update.from().blockCount(), update.to().blockCount());
        index++) {
      BlockKey old = index < update.from().blockCount() ? update.from().block(bucket, index) : null;
      if (old != null && isRenamed && isShared(update, index) && cache.disk().contains(old)) {
        fill(
            update,
            index,
            cache.pinOf(old).<Retention>map(Retention.Pinned::new).orElse(retention));
      } else if (keepsWritten
          && isInScratch(update, index)
          && !cache.has(update.to().block(bucket, index))) {
        fill(update, index, retention);
      }
      if (old != null && isRenamed) {
        cache.drop(old);
      }
    }
  }

  private void fill(Update update, long index, Retention retention) {
    BlockKey key = update.to().block(bucket, index);
    try (Buffer buffer = cache.acquireBuffer(key.lengthBytes(), BUFFER_TIMEOUT)) {
      if (read(update, index, 0, buffer.bytes(), 1)) {
        cache.written(key, buffer.bytes(), retention);
      }
    }
  }

  /** Returns whether both versions have this block, with the same bytes. */
  private boolean isShared(Update update, long index) {
    long start = index * ObjectVersion.BLOCK_BYTES;
    long end = Math.min(start + ObjectVersion.BLOCK_BYTES, update.to().lengthBytes());
    Published published = update.published();
    return start < end
        && end == Math.min(start + ObjectVersion.BLOCK_BYTES, update.from().lengthBytes())
        && (published == null || published.contents().isKept(published.node(), start, end));
  }

  private boolean isInScratch(Update update, long index) {
    long start = index * ObjectVersion.BLOCK_BYTES;
    long end = Math.min(start + ObjectVersion.BLOCK_BYTES, update.to().lengthBytes());
    Published published = update.published();
    return start < end
        && published != null
        && published.contents().isLocal(published.node(), start, end);
  }

  /** Reads a block that has yet to be cached under its name. Returns whether it was found. */
  public boolean read(ObjectVersion.Block block, int offset, MemorySegment into) {
    Update update = updates.get(new Target(block.key(), block.etag()));
    return update != null
        && block.index() < update.to().blockCount()
        && (read(update, block.index(), offset, into, MAX_EARLIER_NAMES)
            || cache.readLocal(update.to().block(bucket, block.index()), offset, into));
  }

  private boolean read(Update update, long index, int offset, MemorySegment into, int namesLeft) {
    try {
      if (isInScratch(update, index)) {
        Published published = requireNonNull(update.published());
        published.contents().readLocal(index * ObjectVersion.BLOCK_BYTES + offset, into);
        return true;
      } else if (!isShared(update, index)) {
        return false;
      }
    } catch (LarderException _) {
      return false; // The scratch file has been deleted meanwhile, or its disk has failed.
    }
    Update earlier = namesLeft > 1 ? updates.get(Target.of(update.from())) : null;
    return (earlier != null && read(earlier, index, offset, into, namesLeft - 1))
        || cache.readLocal(update.from().block(bucket, index), offset, into);
  }

  /** Drops the blocks of a deleted or replaced version, from the local cache and from the group. */
  public void drop(ObjectVersion version) {
    if (!version.etag().isEmpty() && !(cache.isEmpty() && updates.isEmpty())) {
      worker.offer(
          () ->
              LongStream.range(0, version.blockCount())
                  .forEach(index -> cache.drop(version.block(bucket, index))));
    }
  }

  /** Waits a while for the published files to be cached, and their scratch files to be deleted. */
  public void awaitIdle() {
    var _ = worker.awaitIdle(IDLE_TIMEOUT);
  }

  @Override
  public void close() {
    awaitIdle();
    worker.close();
  }
}
