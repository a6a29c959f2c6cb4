package io.larder.vfs.spi;

import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.time.InstantSource;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/**
 * The attributes of directories, as this mount's latest creates, removes and renames left them.
 * After each such change the kernel asks for the directory's attributes again, to check the next
 * caller's permissions. Replying from here saves that round trip.
 */
public final class FreshDirectories {
  /** Long enough for a program that makes one change straight after another. */
  private static final Duration MAX_AGE = Duration.ofMillis(50);

  private static final int CELLS = 1 << 10;

  /** A directory's attributes, and how long ago they were current. */
  public record Fresh(Attributes attributes, Duration age) {}

  private final InstantSource clock;

  /** Indexed by the inode's low bits. A directory that loses its cell is only fetched again. */
  private final AtomicReferenceArray<@Nullable Attributes> cells =
      new AtomicReferenceArray<>(CELLS);

  /** The clock must be the one that provides the timestamps of this mount's changes. */
  public FreshDirectories(InstantSource clock) {
    this.clock = clock;
  }

  public void put(Attributes directory) {
    cells.set(cellOf(directory.inode()), directory);
  }

  public void forget(long inode) {
    var _ = remove(inode);
  }

  /**
   * Removes and returns a directory's attributes. Their age is computed from the directory's change
   * time, so it is also correct for a recorded result that the back end returns again after a
   * crash.
   */
  public Optional<Fresh> take(long inode) {
    Attributes directory = remove(inode);
    if (directory == null) {
      return Optional.empty();
    }
    Duration age = Duration.between(directory.changed(), clock.instant());
    return !age.isNegative() && age.compareTo(MAX_AGE) < 0
        ? Optional.of(new Fresh(directory, age))
        : Optional.empty();
  }

  private @Nullable Attributes remove(long inode) {
    while (true) {
      Attributes known = cells.get(cellOf(inode));
      if (known == null || known.inode() != inode) {
        return null;
      } else if (cells.compareAndSet(cellOf(inode), known, null)) {
        return known;
      }
    }
  }

  private static int cellOf(long inode) {
    return (int) inode & (CELLS - 1);
  }
}
