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
 * Where {@link CachedDirectory}s and their pages are kept: in a share of the heap, and on a {@link
 * ListingDiskCache} if there is one.
 */
public final class CachedDirectories implements AutoCloseable {
  private static final Duration SAVE_EVERY = Duration.ofSeconds(1);
  private static final Duration CLOSE_PATIENCE = Duration.ofSeconds(5);
  private static final int PAGE_OVERHEAD_BYTES = 200;

  private final Environment env;
  private final LruMap<CachedDirectory> folders;
  private final LruMap<ListingPage> pages;
  private final LongSupplier clock;
  private final @Nullable ListingDiskCache shelf;

  /** By their keys alone, so that a disk that hangs holds no folder in memory. */
  private final Set<String> unsaved = ConcurrentHashMap.newKeySet();

  private final Set<String> unneeded = ConcurrentHashMap.newKeySet();
  private final long maxQueued;
  private final @Nullable Periodic saving;

  public CachedDirectories(
      Environment env, long heapBytes, @Nullable ListingDiskCache shelf, LongSupplier clock) {
    this.env = env;
    this.folders = new LruMap<>(heapBytes / 4, CachedDirectory::sizeBytes);
    this.pages = new LruMap<>(heapBytes / 4 * 3, page -> PAGE_OVERHEAD_BYTES + page.bytes().length);
    this.maxQueued = heapBytes / 4096;
    this.clock = clock;
    this.shelf = shelf;
    this.saving =
        shelf == null ? null : env.everyUntilInterrupted("names-save", SAVE_EVERY, this::save);
  }

  public CachedDirectory get(String directory) {
    return folders.get(directory, () -> new CachedDirectory(directory, clock.getAsLong()));
  }

  Optional<ListingPage> page(CachedDirectory folder, CachedDirectory.Sheet sheet) {
    ListingPage known = pages.get(sheet.id());
    if (known != null || shelf == null) {
      return Optional.ofNullable(known);
    }
    Optional<ListingPage> read = shelf.page(folder, sheet.id());
    read.ifPresent(page -> pages.put(sheet.id(), page));
    return read;
  }

  void add(CachedDirectory folder, CachedDirectory.Sheet sheet, ListingPage page) {
    unneeded.remove(sheet.id());
    pages.put(sheet.id(), page);
    for (CachedDirectory.Sheet old : folder.add(sheet)) {
      pages.remove(old.id());
      queue(unneeded, old.id());
    }
    changed(folder);
  }

  void changed(CachedDirectory folder) {
    folders.reweigh(folder.key);
    queue(unsaved, folder.key);
  }

  private void queue(Set<String> work, String item) {
    if (shelf != null && work.size() < maxQueued) {
      work.add(item);
    }
  }

  /** Adds what the disk knows. */
  public void recall(CachedDirectory folder) {
    if (shelf != null && folder.needsRecall()) {
      folder.recall(shelf.folder(folder));
      folders.reweigh(folder.key);
    }
  }

  public long usedBytes() {
    return folders.usedBytes() + pages.usedBytes();
  }

  private synchronized boolean save() {
    ListingDiskCache disk = requireNonNull(shelf);
    for (String key : List.copyOf(unsaved)) {
      unsaved.remove(key);
      CachedDirectory folder = folders.get(key);
      if (folder != null) {
        recall(folder); // A few facts must not take the place of a whole listing.
        disk.save(folder, pages::get);
      }
    }
    for (String id : List.copyOf(unneeded)) {
      unneeded.remove(id);
      disk.delete(id);
    }
    return true;
  }

  @Override
  public void close() {
    if (saving != null) {
      var _ = env.within(CLOSE_PATIENCE, this::save);
      saving.close();
    }
  }
}
