package io.larder.vfs.watch;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BooleanSupplier;

/**
 * Loads the metadata of a whole directory into {@link WatchedMetadata}, once several of the
 * directory's files have had to be fetched one by one.
 */
final class BulkLoader implements AutoCloseable {
  private static final int MISSES_BEFORE_LOAD = 8;
  private static final int THREADS = 2;
  private static final int MAX_DIRECTORIES = 10_000;

  private final MetadataReader metadata;
  private final BooleanSupplier hasCapacity;
  private final BoundedExecutor workers;

  /**
   * The cache misses in each directory. A directory is loaded at most once until its count expires,
   * however often it changes.
   */
  private final Cache<Long, AtomicInteger> misses;

  BulkLoader(Environment env, MetadataReader metadata, BooleanSupplier hasCapacity) {
    this.workers = new BoundedExecutor(env, "bulk-load", THREADS, MAX_DIRECTORIES);
    this.misses =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_DIRECTORIES)
            .ticker(env::nanoTime)
            .expireAfterWrite(Duration.ofMinutes(10))
            .build();
    this.metadata = metadata;
    this.hasCapacity = hasCapacity;
  }

  /**
   * Counts a cache miss in a directory. A file with several links has the parent 0, which is
   * ignored.
   */
  void missed(long directory) {
    if (directory != 0
        && hasCapacity.getAsBoolean()
        && misses.get(directory, _ -> new AtomicInteger()).incrementAndGet()
            == MISSES_BEFORE_LOAD) {
      workers.offer(() -> load(directory));
    }
  }

  private void load(long directory) {
    Optional<String> cursor = Optional.of(DirPage.START);
    while (cursor.isPresent() && hasCapacity.getAsBoolean()) {
      DirPage page = metadata.list(directory, cursor.get());
      var files = new ArrayList<Long>();
      for (DirEntry entry : page.entries()) {
        if (entry.attributes().type() == FileType.FILE) {
          files.add(entry.attributes().inode());
        }
      }
      var _ = metadata.firstLayouts(files);
      cursor = page.next();
    }
  }

  void reset() {
    misses.invalidateAll();
  }

  @Override
  public void close() {
    workers.close();
  }
}
