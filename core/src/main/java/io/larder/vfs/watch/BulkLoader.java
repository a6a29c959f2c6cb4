package io.larder.vfs.watch;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.spi.MetadataReader;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.BooleanSupplier;

/**
 * Asks a source that remembers for all of a directory, once several of its files had to be fetched
 * one by one.
 */
final class BulkLoader implements AutoCloseable {
  private static final int MISSES = 8;
  private static final int THREADS = 2;
  private static final int MAX_DIRECTORIES = 10_000;

  private final MetadataReader source;
  private final BooleanSupplier hasRoom;
  private final BoundedExecutor workers;

  /** A directory is loaded at most once in this time, however much it changes. */
  private final Cache<Long, AtomicInteger> misses;

  BulkLoader(Environment env, MetadataReader source, BooleanSupplier hasRoom) {
    this.workers = new BoundedExecutor(env, "bulk-load", THREADS, MAX_DIRECTORIES);
    this.misses =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_DIRECTORIES)
            .ticker(env::nanoTime)
            .expireAfterWrite(Duration.ofMinutes(10))
            .build();
    this.source = source;
    this.hasRoom = hasRoom;
  }

  /** A file with several names has the directory 0. */
  void missed(long directory) {
    if (directory != 0
        && hasRoom.getAsBoolean()
        && misses.get(directory, _ -> new AtomicInteger()).incrementAndGet() == MISSES) {
      workers.offer(() -> load(directory));
    }
  }

  private void load(long directory) {
    Optional<String> cursor = Optional.of(DirPage.START);
    while (cursor.isPresent() && hasRoom.getAsBoolean()) {
      DirPage page = source.list(directory, cursor.get());
      var _ =
          source.firstLayouts(
              page.entries().stream()
                  .map(DirEntry::attributes)
                  .filter(node -> node.type() == FileType.FILE)
                  .map(Attributes::inode)
                  .toList());
      cursor = page.next();
    }
  }

  void forget() {
    misses.invalidateAll();
  }

  @Override
  public void close() {
    workers.close();
  }
}
