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

/** Frees the cached blocks of what this mount deletes, in the background and as far as it can. */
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

  /** For a slice that nothing refers to any more. */
  void freed(SliceRef slice) {
    soon(() -> drop(slice));
  }

  /**
   * The trash keeps a file's slices, but nobody is likely to read them, unless a copy shares them.
   */
  void trashed(Attributes file) {
    MetaReader metadata = volume.metadata();
    soon(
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

  private void soon(Runnable work) {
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
