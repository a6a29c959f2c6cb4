package io.larder.vfs;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.time.InstantSource;
import java.util.Optional;

/**
 * Directories as this mount's latest changes of names have left them. After each such change the
 * kernel asks for the directory again, to check the next caller's permissions, and this saves that
 * round trip.
 */
public final class FreshDirectories {
  /** Enough for a program that makes one change after another. */
  private static final Duration MAX_AGE = Duration.ofMillis(50);

  private static final int MAX_DIRECTORIES = 256;

  /** A directory, and how long ago it was so. */
  public record Fresh(Attributes attributes, Duration age) {}

  private final InstantSource clock;
  private final Cache<Long, Attributes> directories =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_DIRECTORIES).build();

  /** {@code clock} is the one that stamps this mount's changes. */
  public FreshDirectories(InstantSource clock) {
    this.clock = clock;
  }

  public void put(Attributes directory) {
    directories.put(directory.inode(), directory);
  }

  void forget(long inode) {
    directories.invalidate(inode);
  }

  /**
   * The age is that of the change's own stamp, so it is right also for a result that Redis repeats
   * after a crash.
   */
  Optional<Fresh> take(long inode) {
    return Optional.ofNullable(directories.asMap().remove(inode))
        .map(
            directory ->
                new Fresh(directory, Duration.between(directory.changed(), clock.instant())))
        .filter(fresh -> !fresh.age().isNegative() && fresh.age().compareTo(MAX_AGE) < 0);
  }
}
