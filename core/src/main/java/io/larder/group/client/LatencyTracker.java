package io.larder.group.client;

import java.time.Duration;
import java.util.Collections;
import java.util.List;

/** How long the group takes to send what it has cached, by size, as one client sees it. */
final class LatencyTracker {
  private static final int LATE_FACTOR = 2;
  private static final int MIN_SAMPLES = 8;
  private static final int MEMORY_SAMPLES = 64;

  /** Up to 16 KiB, and then each four times the last. */
  private static final int SIZES = 6;

  private final Duration delay;
  private final Duration ceiling;

  /** Means of logarithms, which a few slow reads hardly move. */
  private final double[] means = new double[SIZES];

  private final int[] samples = new int[SIZES];

  /** {@code delay} allows for a pause of a collector, or a lost packet. */
  LatencyTracker(Duration delay, Duration ceiling) {
    this.delay = delay;
    this.ceiling = ceiling;
  }

  private static int sizeOf(int lengthBytes) {
    return Math.clamp((33 - Integer.numberOfLeadingZeros(lengthBytes - 1) - 14) / 2, 0, SIZES - 1);
  }

  synchronized void record(int lengthBytes, long nanos) {
    int size = sizeOf(lengthBytes);
    samples[size] = Math.min(MEMORY_SAMPLES, samples[size] + 1);
    means[size] += (Math.log((double) Math.max(1, nanos)) - means[size]) / samples[size];
  }

  /** How many times the usual time this is; 1 while there is no usual time. */
  synchronized double ratio(int lengthBytes, long nanos) {
    int size = sizeOf(lengthBytes);
    return samples[size] == 0 ? 1 : (double) nanos / Math.exp(means[size]);
  }

  /** When a read of this size is late. */
  synchronized Duration deadline(int lengthBytes) {
    int size = sizeOf(lengthBytes);
    long usual =
        samples[size] < MIN_SAMPLES
            ? delay.toNanos()
            : (long) (LATE_FACTOR * Math.exp(means[size]));
    return Duration.ofNanos(Math.min(ceiling.toNanos(), delay.toNanos() + usual));
  }

  /** For a read that is given up, and not hedged, when it is late. */
  Duration limit(int lengthBytes) {
    return Collections.max(List.of(deadline(lengthBytes), delay.multipliedBy(2)));
  }
}
