package io.larder.fuse.control;

import static java.util.Objects.requireNonNull;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.RemovalCause;
import com.github.benmanes.caffeine.cache.Scheduler;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * The {@link SpecialFiles} of a watched mount, where the kernel sends no OPEN and caches all that
 * it reads. Each look-up creates a new inode, which takes the place of a handle.
 */
final class UnopenedSpecialFiles {
  private static final int MAX_FILES = 64;

  /**
   * An unread snapshot is reused for this long, so that a program which calls {@code stat} and then
   * {@code open} gets the same file.
   */
  private static final Duration REUSE_UNREAD = Duration.ofMillis(50);

  /** The server sees no close, so a session ends when it has not been used for this long. */
  private static final Duration IDLE = Duration.ofSeconds(10);

  private record Unread(long inode, long sinceNanos) {}

  private final Environment env;
  private final Supplier<byte[]> stats;
  private final Supplier<ControlSession> newSession;

  /** It starts at a random number, as the kernel may still have the last server's inodes. */
  private final AtomicLong serial;

  private final Cache<Long, byte[]> snapshots =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_FILES).build();
  private final Cache<Long, ControlSession> sessions;
  private volatile @Nullable Unread unread;

  UnopenedSpecialFiles(
      Environment env, Supplier<byte[]> stats, Supplier<ControlSession> newSession) {
    this.env = env;
    this.serial = new AtomicLong(env.random().nextInt());
    this.sessions =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(IDLE)
            .scheduler(Scheduler.systemScheduler())
            .removalListener(
                (@Nullable Long _, @Nullable ControlSession session, RemovalCause _) ->
                    requireNonNull(session).cancel())
            .build();
    this.stats = stats;
    this.newSession = newSession;
  }

  long newInode(boolean isStats) {
    Unread last = unread;
    if (isStats && last != null && env.nanoTime() - last.sinceNanos() < REUSE_UNREAD.toNanos()) {
      return last.inode();
    }
    long inode = SpecialFiles.inodeOf(isStats, serial.incrementAndGet());
    if (isStats) {
      var _ = snapshots.get(inode, _ -> stats.get());
      unread = new Unread(inode, env.nanoTime());
    }
    return inode;
  }

  long lengthOf(long inode) {
    return snapshots.get(inode, _ -> stats.get()).length;
  }

  byte[] read(long inode) {
    unread = null;
    return snapshots.get(inode, _ -> stats.get());
  }

  ControlSession session(long inode) {
    return sessions.get(inode, _ -> newSession.get());
  }
}
