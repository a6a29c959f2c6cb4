package io.larder.fuse.ops;

import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLongArray;

/**
 * Keeps the answer to a read from passing the answer to a truncation. While it waits for that one,
 * the kernel keeps its old length whatever a read brings, and shows zeros for the bytes that are
 * missing.
 */
public final class Truncations {
  private static final int CELLS = 1 << 10;
  private static final Duration POLL = Duration.ofMillis(1);

  /** A truncation that takes longer is waiting for uploads, or for Redis. */
  private static final Duration TIMEOUT = Duration.ofSeconds(1);

  /** For the truncating thread to wake. The kernel gives no sign that it has. */
  private static final Duration KERNEL_LAG = Duration.ofMillis(50);

  private final Environment env;

  /** The kernel truncates a file for one caller at a time. */
  private final Set<Long> running = ConcurrentHashMap.newKeySet();

  /** When the last was answered, by the inode's low bits. */
  private final AtomicLongArray answeredAt = new AtomicLongArray(CELLS);

  public Truncations(Environment env) {
    this.env = env;
    for (int cell = 0; cell < CELLS; cell++) {
      answeredAt.set(cell, env.nanoTime() - 1);
    }
  }

  void answer(long inode, Runnable truncation) {
    running.add(inode);
    try {
      truncation.run();
    } finally {
      answeredAt.set(cellOf(inode), env.nanoTime());
      running.remove(inode);
    }
  }

  /** For a read that began at this time, and has met the end of the file. */
  void awaitOverlapping(long inode, long askedNanos) {
    long deadline = env.nanoTime() + TIMEOUT.toNanos();
    while (running.contains(inode) && env.nanoTime() - deadline < 0) {
      env.sleep(POLL);
    }
    if (answeredAt.get(cellOf(inode)) - askedNanos > 0) {
      env.sleep(KERNEL_LAG);
    }
  }

  private static int cellOf(long inode) {
    return (int) inode & (CELLS - 1);
  }
}
