package io.larder.vfs.spi;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.time.InstantSource;
import java.util.Optional;

/**
 * The attributes of directories, as this mount's latest creates, removes and renames left them.
 * After each such change the kernel asks for the directory's attributes again, to check the next
 * caller's permissions. Replying from here saves that round trip.
 */
public final class FreshDirectories {
  /** Long enough for a program that makes one change straight after another. */
  private static final Duration MAX_AGE = Duration.ofMillis(50);

  private static final int MAX_DIRECTORIES = 256;

  /** A directory's attributes, and how long ago they were current. */
  public record Fresh(Attributes attributes, Duration age) {}

  private final InstantSource clock;
  private final Cache<Long, Attributes> directories =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_DIRECTORIES).build();

  /** The clock must be the one that provides the timestamps of this mount's changes. */
  public FreshDirectories(InstantSource clock) {
    this.clock = clock;
  }

  public void put(Attributes directory) {
    directories.put(directory.inode(), directory);
  }

  public void forget(long inode) {
    directories.invalidate(inode);
  }

  /**
   * Removes and returns a directory's attributes. Their age is computed from the directory's change
   * time, so it is also correct for a recorded result that the back end returns again after a
   * crash.
   */
  public Optional<Fresh> take(long inode) {
    return Optional.ofNullable(directories.asMap().remove(inode))
        .map(
            directory ->
                new Fresh(directory, Duration.between(directory.changed(), clock.instant())))
        .filter(fresh -> !fresh.age().isNegative() && fresh.age().compareTo(MAX_AGE) < 0);
  }
}
