package io.larder.vfs.read;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;

/**
 * Brings the whole of a large file into the cache as soon as any of it is read, as model weights
 * are read in no order.
 */
final class EagerLoader implements AutoCloseable {
  private static final int THREADS = 4;
  private static final int MAX_FILES = 1024;
  private static final Duration BUFFER_POLL = Duration.ofMillis(5);
  private static final Duration BUFFER_PATIENCE = Duration.ofMinutes(1);

  private final Environment env;
  private final MetadataReader source;
  private final BlockCache cache;
  private final long minBytes;
  private final BoundedExecutor workers;

  /** The versions of files that were lately begun. */
  private final Cache<Long, Boolean> begun;

  /** With {@code minBytes} of 0 it loads nothing. */
  EagerLoader(Environment env, MetadataReader source, BlockCache cache, long minBytes) {
    this.env = env;
    this.workers = new BoundedExecutor(env, "eager-load", THREADS, MAX_FILES);
    this.begun =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_FILES)
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofMinutes(1))
            .build();
    this.source = source;
    this.cache = cache;
    this.minBytes = minBytes;
  }

  /** A file of over half the cache would push out its own start. */
  void reading(Attributes file, Retention retention) {
    if (minBytes > 0
        && file.lengthBytes() >= minBytes
        && retention != Retention.Plain.EXCLUDED
        && file.lengthBytes() <= cache.disk().capacityBytes() / 2
        && begun.asMap().putIfAbsent(file.version(), true) == null) {
      workers.offer(() -> load(file, retention));
    }
  }

  private void load(Attributes file, Retention retention) {
    for (long window = 0; window * ChunkLayout.WINDOW_BYTES < file.lengthBytes(); window++) {
      for (Extent extent : source.layout(file.inode(), window).extents()) {
        long deadline = env.nanoTime() + BUFFER_PATIENCE.toNanos();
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
