package io.larder.backend.volume;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Drops the cached blocks of the data that this mount deletes. It works in the background and on a
 * best-effort basis; whatever it misses is evicted later.
 */
final class CacheRelease implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(CacheRelease.class);
  private static final int MAX_QUEUED = 20_000;

  private final Volume volume;
  private final BlockCache cache;
  private final BoundedExecutor workers;

  CacheRelease(Environment env, Volume volume, BlockCache cache) {
    this.workers = new BoundedExecutor(env, "cache-release", 1, MAX_QUEUED);
    this.volume = volume;
    this.cache = cache;
  }

  /** Drops the blocks of a slice that nothing refers to any more. */
  void freed(SliceRef slice) {
    inBackground(() -> drop(slice));
  }

  /**
   * Drops the blocks of a file that has moved to the trash, as nobody is likely to read them again.
   * Slices that a copy shares are kept.
   */
  void trashed(Attributes file) {
    MetaReader metadata = volume.metadata();
    inBackground(
        () ->
            metadata
                .chunkIndexes(file.inode(), file.lengthBytes())
                .boxed()
                .flatMap(index -> metadata.chunk(file.inode(), index).records().stream())
                .filter(record -> record.id() != 0)
                .map(record -> new SliceRef(record.id(), record.size()))
                .filter(slice -> !metadata.isShared(slice))
                .forEach(this::drop));
  }

  private void inBackground(Runnable work) {
    if (!cache.isEmpty()) {
      workers.offer(
          () -> {
            try {
              work.run();
            } catch (LarderException e) {
              LOG.debug("blocks of a deleted file are left to age: {}", e.getMessage());
            }
          });
    }
  }

  private void drop(SliceRef slice) {
    String incarnation = volume.incarnations().known().of(slice.id());
    SliceBlock.allOf(slice.id(), slice.sizeBytes(), volume.settings().blockBytes())
        .forEach(block -> cache.drop(block.key(incarnation)));
  }

  @Override
  public void close() {
    workers.awaitIdle(Duration.ofSeconds(2));
    workers.close();
  }
}
