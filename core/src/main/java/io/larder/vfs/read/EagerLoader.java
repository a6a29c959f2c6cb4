package io.larder.vfs.read;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.cache.resident.FileLayout;
import io.larder.cache.resident.ResidentFill;
import io.larder.vfs.FileLayouts;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.Optional;

/**
 * Loads the whole of a large file into the cache as soon as any part of it is read. This serves
 * model weights, which are read in no predictable order and so get nothing from read-ahead.
 */
final class EagerLoader implements AutoCloseable {
  private static final int THREADS = 4;
  private static final int MAX_FILES = 1024;
  private static final Duration BUFFER_POLL = Duration.ofMillis(5);
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);

  private final Environment env;
  private final MetadataReader metadata;
  private final BlockCache cache;
  private final long minBytes;
  private final BoundedExecutor workers;

  /** The versions of the files whose load was started recently. */
  private final Cache<Long, Boolean> started;

  /** Creates a loader for files of at least {@code minBytes}. A value of 0 disables it. */
  EagerLoader(Environment env, MetadataReader metadata, BlockCache cache, long minBytes) {
    this.env = env;
    this.workers = new BoundedExecutor(env, "eager-load", THREADS, MAX_FILES);
    this.started =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_FILES)
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofMinutes(1))
            .build();
    this.metadata = metadata;
    this.cache = cache;
    this.minBytes = minBytes;
  }

  /**
   * Called for each read, to start a load if the file qualifies. A file that is larger than half
   * the cache does not, because loading it would evict its own beginning.
   */
  void onRead(Attributes file, Retention retention) {
    if (minBytes > 0
        && file.lengthBytes() >= minBytes
        && retention != Retention.Plain.EXCLUDED
        && file.lengthBytes() <= cache.disk().capacityBytes() / 2
        && started.asMap().putIfAbsent(file.version(), true) == null) {
      workers.offer(() -> load(file, retention));
    }
  }

  /** Loads the file, and makes it resident if it can be. */
  private void load(Attributes file, Retention retention) {
    Optional<FileLayout> layout =
        cache.residents().isEnabled()
            ? FileLayouts.of(metadata, file, cache::wouldKeep)
            : Optional.empty();
    try (ResidentFill fill =
        layout
            .flatMap(whole -> cache.residents().begin(whole, Retention.Plain.WARMED))
            .orElse(null)) {
      loadBlocks(file, retention);
      if (fill != null) {
        var _ = fill.complete(Duration.ZERO);
      }
    }
  }

  private void loadBlocks(Attributes file, Retention retention) {
    for (long chunk = 0; chunk * ChunkLayout.CHUNK_BYTES < file.lengthBytes(); chunk++) {
      for (Extent extent : metadata.layout(file.inode(), chunk).extents()) {
        long deadline = env.nanoTime() + BUFFER_TIMEOUT.toNanos();
        while (cache.wouldKeep(extent.block()) && !cache.readAhead(extent.block(), retention)) {
          if (env.nanoTime() - deadline > 0) {
            return;
          }
          env.sleep(BUFFER_POLL);
        }
      }
    }
  }

  @Override
  public void close() {
    workers.close();
  }
}
