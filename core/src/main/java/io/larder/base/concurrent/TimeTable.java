package io.larder.base.concurrent;

import java.util.concurrent.atomic.AtomicLongArray;

/**
 * When something last happened to each of many numbered things, such as inodes, in fixed memory.
 * Numbers with the same low bits share a cell, so a time may be too late but is never too early.
 */
public final class TimeTable {
  private final Environment env;
  private final long originNanos;
  private final AtomicLongArray times;

  /**
   * {@code cells} must be a power of two. Every number starts with the time {@code initialNanos}.
   */
  public TimeTable(Environment env, int cells, long initialNanos) {
    this.env = env;
    this.originNanos = initialNanos;
    this.times = new AtomicLongArray(cells);
  }

  public void recordNow(long number) {
    times.accumulateAndGet(cellOf(number), env.nanoTime() - originNanos, Math::max);
  }

  /** The last time that was recorded, on the clock of {@link Environment#nanoTime}. */
  public long lastNanos(long number) {
    return originNanos + times.get(cellOf(number));
  }

  private int cellOf(long number) {
    return (int) number & (times.length() - 1);
  }
}
