package io.larder.cache.resident;

import static java.util.Objects.requireNonNullElseGet;

import io.larder.cache.BlockId;
import io.larder.cache.disk.DirectoryDisk;
import io.larder.cache.disk.ResidentStore;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;

/**
 * The resident files that the kernel has open. The cache sees none of their reads, so this class
 * keeps them the most recently used. If one is evicted all the same, its space stays in use until
 * it is closed, and is counted against the cache's size until then.
 */
public final class HeldFiles {
  private static final int PAUSE_PER_WORK = 50;
  private static final Duration MAX_PAUSE = Duration.ofMinutes(1);

  private final ResidentFiles files;
  private final Map<ResidentFile.Id, Held> held = new ConcurrentHashMap<>();
  private long dueNanos;

  private static final class Held {
    final AtomicInteger holders = new AtomicInteger();

    /** Only the maintenance thread uses this. */
    List<BlockId> parts = List.of();
  }

  HeldFiles(ResidentFiles files) {
    this.files = files;
    this.dueNanos = files.env.nanoTime();
  }

  /** Records that the kernel has opened a file. */
  public void add(ResidentFile.Id id) {
    held.compute(
        id,
        (_, known) -> {
          Held file = requireNonNullElseGet(known, Held::new);
          file.holders.incrementAndGet();
          return file;
        });
  }

  public void remove(ResidentFile.Id id) {
    held.computeIfPresent(id, (_, file) -> file.holders.decrementAndGet() == 0 ? null : file);
  }

  /**
   * With many or large files open this skips some calls, so that it takes little processor time.
   */
  void maintain() {
    long startNanos = files.env.nanoTime();
    if (startNanos - dueNanos >= 0) {
      refreshAll();
      dueNanos =
          startNanos
              + Math.min(PAUSE_PER_WORK * (files.env.nanoTime() - startNanos), MAX_PAUSE.toNanos());
    }
  }

  private void refreshAll() {
    var evictedBytes = new HashMap<DirectoryDisk, Long>();
    List<DirectoryDisk> disks = files.disks();
    held.forEach(
        (id, file) -> {
          if (disks.stream().noneMatch(disk -> refresh(disk, id, file))) {
            disks.stream()
                .filter(disk -> disk.isOn(id.device()))
                .findFirst()
                .ifPresent(disk -> evictedBytes.merge(disk, id.lengthBytes(), Long::sum));
          }
        });
    disks.forEach(disk -> disk.setHeldBytes(evictedBytes.getOrDefault(disk, 0L)));
  }

  /** Returns whether the file is on this disk. One that has changed there is checked at once. */
  private boolean refresh(DirectoryDisk disk, ResidentFile.Id id, Held file) {
    try (ResidentStore.Opened opened = disk.openResident(id.inode())) {
      if (opened == null || !id.isSameCopy(opened.status())) {
        return false;
      } else if (opened.content() == null && opened.status().links() > 0) {
        var _ = files.check(disk, id.inode());
      }
    }
    if (file.parts.isEmpty()) {
      file.parts =
          files.layoutOf(disk, id.inode()).stream()
              .flatMap(layout -> layout.parts().stream())
              .map(part -> part.key().id())
              .toList();
    }
    file.parts.forEach(disk.index()::refresh);
    return true;
  }
}
