package io.larder.bucket;

import static java.util.Objects.requireNonNull;

import io.larder.base.Environment;
import io.larder.base.Periodic;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/**
 * Where {@link Folder}s and their pages are kept: in a share of the heap, and on a {@link Shelf} if
 * there is one.
 */
final class Folders implements AutoCloseable {
  private static final Duration SAVE_EVERY = Duration.ofSeconds(1);
  private static final Duration CLOSE_PATIENCE = Duration.ofSeconds(5);
  private static final int PAGE_OVERHEAD_BYTES = 200;

  private final Environment env;
  private final Lru<Folder> folders;
  private final Lru<ItemPage> pages;
  private final LongSupplier clock;
  private final @Nullable Shelf shelf;

  /** By their keys alone, so that a disk that hangs holds no folder in memory. */
  private final Set<String> unsaved = ConcurrentHashMap.newKeySet();

  private final Set<String> unneeded = ConcurrentHashMap.newKeySet();
  private final long maxQueued;
  private final @Nullable Periodic saving;

  Folders(Environment env, long heapBytes, @Nullable Shelf shelf, LongSupplier clock) {
    this.env = env;
    this.folders = new Lru<>(heapBytes / 4, Folder::sizeBytes);
    this.pages = new Lru<>(heapBytes / 4 * 3, page -> PAGE_OVERHEAD_BYTES + page.bytes().length);
    this.maxQueued = heapBytes / 4096;
    this.clock = clock;
    this.shelf = shelf;
    this.saving =
        shelf == null ? null : env.everyUntilInterrupted("names-save", SAVE_EVERY, this::save);
  }

  Folder get(String directory) {
    return folders.get(directory, () -> new Folder(directory, clock.getAsLong()));
  }

  Optional<ItemPage> page(Folder folder, Folder.Sheet sheet) {
    ItemPage known = pages.get(sheet.id());
    if (known != null || shelf == null) {
      return Optional.ofNullable(known);
    }
    Optional<ItemPage> read = shelf.page(folder, sheet.id());
    read.ifPresent(page -> pages.put(sheet.id(), page));
    return read;
  }

  void add(Folder folder, Folder.Sheet sheet, ItemPage page) {
    unneeded.remove(sheet.id());
    pages.put(sheet.id(), page);
    for (Folder.Sheet old : folder.add(sheet)) {
      pages.remove(old.id());
      queue(unneeded, old.id());
    }
    changed(folder);
  }

  void changed(Folder folder) {
    folders.reweigh(folder.key);
    queue(unsaved, folder.key);
  }

  private void queue(Set<String> work, String item) {
    if (shelf != null && work.size() < maxQueued) {
      work.add(item);
    }
  }

  /** Adds what the disk knows. */
  void recall(Folder folder) {
    if (shelf != null && folder.needsRecall()) {
      folder.recall(shelf.folder(folder));
      folders.reweigh(folder.key);
    }
  }

  long usedBytes() {
    return folders.usedBytes() + pages.usedBytes();
  }

  private synchronized boolean save() {
    Shelf disk = requireNonNull(shelf);
    for (String key : List.copyOf(unsaved)) {
      unsaved.remove(key);
      Folder folder = folders.get(key);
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
