package io.larder.fuse.invalidation;

import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/** A {@link KernelLength} for each file that is open for writing, and for some that may be soon. */
public final class KernelLengths {
  private static final int CELLS = 1 << 12;

  /** Far longer than an open takes from its check of permissions to its request. */
  private static final Duration DOUBT_LASTS = Duration.ofMinutes(1);

  private record Entry(KernelLength length, int handles) {}

  private record Recent(long inode, KernelLength length) {}

  private final Environment env;
  private final Map<Long, Entry> files = new ConcurrentHashMap<>();

  /** Files that were lately found or closed, by the inode's low bits. */
  private final AtomicReferenceArray<@Nullable Recent> recent = new AtomicReferenceArray<>(CELLS);

  /** Until when, by the inode's low bits, the kernel may not have heard that its length is old. */
  private final AtomicLongArray doubtedUntil = new AtomicLongArray(CELLS);

  /** A successor doubts every file, as it does not know what its predecessor has said. */
  public KernelLengths(Environment env, boolean isSuccessor) {
    this.env = env;
    long until = env.nanoTime() + (isSuccessor ? DOUBT_LASTS.toNanos() : 0);
    for (int cell = 0; cell < CELLS; cell++) {
      doubtedUntil.set(cell, until);
    }
  }

  /** {@code current} is the file, if the kernel's attributes were those when it was opened. */
  public void acquire(long inode, @Nullable Attributes current, long askedNanos) {
    files.compute(
        inode,
        (_, entry) -> {
          if (entry != null) {
            return new Entry(entry.length(), entry.handles() + 1);
          }
          KernelLength length = recentOf(inode);
          if (current != null && askedNanos - doubtedUntil.get(cellOf(inode)) >= 0) {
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

  /** For any other file, one that knows nothing. */
  private KernelLength recentOf(long inode) {
    Recent known = recent.get(cellOf(inode));
    return known != null && known.inode() == inode ? known.length() : new KernelLength();
  }

  /** The kernel is about to hear of the file for the first time. */
  void introduce(Attributes file) {
    var first = new Recent(file.inode(), new KernelLength());
    first.length().is(file.lengthBytes());
    recent.updateAndGet(
        cellOf(file.inode()),
        known -> known != null && known.inode() == file.inode() ? known : first);
  }

  /** The kernel was told to ask for the file's attributes, and keeps its length until it has. */
  void doubt(long inode) {
    doubtedUntil.set(cellOf(inode), env.nanoTime() + DOUBT_LASTS.toNanos());
  }

  private static int cellOf(long inode) {
    return (int) inode & (CELLS - 1);
  }
}
