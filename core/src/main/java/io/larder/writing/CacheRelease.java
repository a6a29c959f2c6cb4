package io.larder.writing;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Workers;
import io.larder.cache.BlockCache;
import io.larder.inode.Attributes;
import io.larder.meta.Metadata;
import io.larder.meta.SliceRef;
import io.larder.volume.SliceBlock;
import io.larder.volume.Volume;
import java.time.Duration;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Frees the cached blocks of what this mount deletes, in the background and as far as it can. */
final class CacheRelease implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(CacheRelease.class);
  private static final int MAX_QUEUED = 20_000;

  private final Volume volume;
  private final BlockCache cache;
  private final Workers workers;

  CacheRelease(Environment env, Volume volume, BlockCache cache) {
    this.workers = new Workers(env, "cache-release", 1, MAX_QUEUED);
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
    Metadata metadata = volume.metadata();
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
    String epoch = volume.epochs().known().of(slice.id());
    SliceBlock.allOf(slice.id(), slice.sizeBytes(), volume.settings().blockBytes())
        .forEach(block -> cache.drop(block.key(epoch)));
  }

  @Override
  public void close() {
    workers.awaitIdle(Duration.ofSeconds(2));
    workers.close();
  }
}
