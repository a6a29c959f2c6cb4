package io.larder.fuse.ops;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.TimeTable;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;

/**
 * Keeps the reply to a short read from overtaking the reply to a truncation. While the kernel waits
 * for the truncation's reply, it keeps its old length whatever a read returns, and shows zeros for
 * the missing bytes.
 */
public final class Truncations {
  private static final int CELLS = 1 << 10;
  private static final Duration POLL = Duration.ofMillis(1);

  /** A read waits no longer than this. A slower truncation is waiting for uploads or for Redis. */
  private static final Duration TIMEOUT = Duration.ofSeconds(1);

  /**
   * The time that the truncating thread is given to wake up, as the kernel gives no sign that it
   * has.
   */
  private static final Duration KERNEL_LAG = Duration.ofMillis(50);

  private final Environment env;

  /** The files that are being truncated. The kernel sends one truncation of a file at a time. */
  private final Set<Long> running = ConcurrentHashMap.newKeySet();

  /** When each file's last truncation got its reply. */
  private final TimeTable answeredAt;

  public Truncations(Environment env) {
    this.env = env;
    this.answeredAt = new TimeTable(env, CELLS, env.nanoTime() - 1);
  }

  void answer(long inode, Runnable truncation) {
    running.add(inode);
    try {
      truncation.run();
    } finally {
      answeredAt.recordNow(inode);
      running.remove(inode);
    }
  }

  /**
   * Delays a read that began at this time and has reached the end of the file, if a truncation
   * overlaps it.
   */
  void awaitOverlapping(long inode, long askedNanos) {
    long deadline = env.nanoTime() + TIMEOUT.toNanos();
    while (running.contains(inode) && env.nanoTime() - deadline < 0) {
      env.sleep(POLL);
    }
    if (answeredAt.lastNanos(inode) - askedNanos > 0) {
      env.sleep(KERNEL_LAG);
    }
  }
}
