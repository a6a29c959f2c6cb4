package io.larder.backend.bucket.listing;

import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Holds each {@link CachedDirectory} and its pages in a share of the heap. If there is a {@link
 * ListingDiskCache}, it also saves them there in the background.
 */
public final class CachedDirectories implements AutoCloseable {
  private static final Duration SAVE_EVERY = Duration.ofSeconds(1);
  private static final Duration CLOSE_TIMEOUT = Duration.ofSeconds(5);
  private static final int PAGE_OVERHEAD_BYTES = 200;

  private final Environment env;
  private final LruMap<CachedDirectory> directories;
  private final LruMap<ListingPage> pages;
  private final LongSupplier clock;
  private final @Nullable ListingDiskCache diskCache;

  /**
   * The directories that wait to be saved. Only their keys are queued, so that a hung disk keeps no
   * directory in memory.
   */
  private final Set<String> unsaved = ConcurrentHashMap.newKeySet();

  private final Set<String> obsoletePages = ConcurrentHashMap.newKeySet();
  private final long maxQueued;
  private final @Nullable Periodic saveTask;

  public CachedDirectories(
      Environment env, long heapBytes, @Nullable ListingDiskCache diskCache, LongSupplier clock) {
    this.env = env;
    this.directories = new LruMap<>(heapBytes / 4, CachedDirectory::sizeBytes);
    this.pages = new LruMap<>(heapBytes / 4 * 3, page -> PAGE_OVERHEAD_BYTES + page.bytes().length);
    this.maxQueued = heapBytes / 4096;
    this.clock = clock;
    this.diskCache = diskCache;
    this.saveTask =
        diskCache == null ? null : env.everyUntilInterrupted("names-save", SAVE_EVERY, this::save);
  }

  public CachedDirectory get(String directory) {
    return directories.get(directory, () -> new CachedDirectory(directory, clock.getAsLong()));
  }

  /** Returns a directory only if it is in memory. */
  Optional<CachedDirectory> find(String directory) {
    return Optional.ofNullable(directories.get(directory));
  }

  Optional<ListingPage> page(CachedDirectory cachedDir, CachedDirectory.PageRef pageRef) {
    ListingPage known = pages.get(pageRef.id());
    if (known != null || diskCache == null) {
      return Optional.ofNullable(known);
    }
    Optional<ListingPage> read = diskCache.page(cachedDir, pageRef.id());
    read.ifPresent(page -> pages.put(pageRef.id(), page));
    return read;
  }

  void add(CachedDirectory cachedDir, CachedDirectory.PageRef pageRef, ListingPage page) {
    obsoletePages.remove(pageRef.id());
    pages.put(pageRef.id(), page);
    for (CachedDirectory.PageRef old : cachedDir.add(pageRef)) {
      pages.remove(old.id());
      queue(obsoletePages, old.id());
    }
    changed(cachedDir);
  }

  void changed(CachedDirectory cachedDir) {
    directories.reweigh(cachedDir.key);
    queue(unsaved, cachedDir.key);
  }

  private void queue(Set<String> work, String id) {
    if (diskCache != null && work.size() < maxQueued) {
      work.add(id);
    }
  }

  /** Merges in what the disk cache has of the directory, unless that was done before. */
  public void restore(CachedDirectory cachedDir) {
    if (diskCache != null && cachedDir.needsRestore()) {
      cachedDir.restore(diskCache.directory(cachedDir));
      directories.reweigh(cachedDir.key);
    }
  }

  public long usedBytes() {
    return directories.usedBytes() + pages.usedBytes();
  }

  private synchronized boolean save() {
    ListingDiskCache disk = requireNonNull(diskCache);
    for (String key : List.copyOf(unsaved)) {
      unsaved.remove(key);
      CachedDirectory cachedDir = directories.get(key);
      if (cachedDir != null) {
        // Restore first, so that a few observations do not overwrite a complete listing on disk.
        restore(cachedDir);
        disk.save(cachedDir, pages::get);
      }
    }
    for (String id : List.copyOf(obsoletePages)) {
      obsoletePages.remove(id);
      disk.delete(id);
    }
    return true;
  }

  @Override
  public void close() {
    if (saveTask != null) {
      var _ = env.within(CLOSE_TIMEOUT, this::save);
      saveTask.close();
    }
  }
}
