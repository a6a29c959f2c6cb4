package io.larder.fuse.invalidation;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.TimeTable;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/**
 * Keeps a {@link KernelLength} for each file that is open for writing, and for some that were
 * recently looked up or closed.
 */
public final class KernelLengths {
  private static final int CELLS = 1 << 12;

  /**
   * Far longer than an open takes from the kernel's check of permissions, which refreshes invalid
   * attributes, to the OPEN request.
   */
  private static final Duration REFRESH_TIME = Duration.ofMinutes(1);

  private record Entry(KernelLength length, int handles) {}

  private record Recent(long inode, KernelLength length) {}

  private final Map<Long, Entry> files = new ConcurrentHashMap<>();

  /** Files that were recently looked up or closed, indexed by the inode's low bits. */
  private final AtomicReferenceArray<@Nullable Recent> recent = new AtomicReferenceArray<>(CELLS);

  /**
   * When each file's attributes were last invalidated. The kernel keeps its old length until it has
   * asked again.
   */
  private final TimeTable invalidatedAt;

  /**
   * A server that takes a mount over treats every file as just invalidated, as it does not know
   * what the last one sent.
   */
  public KernelLengths(Environment env, boolean isTakeOver) {
    this.invalidatedAt =
        new TimeTable(env, CELLS, env.nanoTime() - (isTakeOver ? 0 : REFRESH_TIME.toNanos()));
  }

  /**
   * Counts a new handle that writes. {@code current} is the file's attributes if the kernel is
   * known to have those, and otherwise null.
   */
  public void acquire(long inode, @Nullable Attributes current, long askedNanos) {
    files.compute(
        inode,
        (_, entry) -> {
          if (entry != null) {
            return new Entry(entry.length(), entry.handles() + 1);
          }
          KernelLength length = recentOf(inode);
          if (current != null
              && askedNanos - invalidatedAt.lastNanos(inode) >= REFRESH_TIME.toNanos()) {
            length.is(current.lengthBytes());
          }
          return new Entry(length, 1);
        });
  }

  public void release(long inode) {
    files.computeIfPresent(
        inode,
        (_, entry) -> {
          recent.set(cellOf(inode), new Recent(inode, entry.length()));
          return entry.handles() == 1 ? null : new Entry(entry.length(), entry.handles() - 1);
        });
  }

  public KernelLength of(long inode) {
    Entry entry = files.get(inode);
    return entry == null ? recentOf(inode) : entry.length();
  }

  /** Returns bounds that say nothing if the file is not among the recent ones. */
  private KernelLength recentOf(long inode) {
    Recent known = recent.get(cellOf(inode));
    return known != null && known.inode() == inode ? known.length() : new KernelLength();
  }

  /** Records the first attributes that the kernel gets of a file. */
  void firstSeen(Attributes file) {
    var first = new Recent(file.inode(), new KernelLength());
    first.length().is(file.lengthBytes());
    int cell = cellOf(file.inode());
    Recent known;
    do {
      known = recent.get(cell);
    } while ((known == null || known.inode() != file.inode())
        && !recent.compareAndSet(cell, known, first));
  }

  /** Records that the file's attributes were invalidated. */
  void invalidated(long inode) {
    invalidatedAt.recordNow(inode);
  }

  private static int cellOf(long inode) {
    return (int) inode & (CELLS - 1);
  }
}
