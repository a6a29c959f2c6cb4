package io.larder.group.client;

import java.time.Duration;
import java.util.Collections;
import java.util.List;

/**
 * Tracks the typical latency of the group's cache hits for each size of read, as one client sees
 * it. This decides when a read is late.
 */
final class LatencyTracker {
  private static final int LATE_FACTOR = 2;
  private static final int MIN_SAMPLES = 8;
  private static final int AVERAGED_SAMPLES = 64;

  /**
   * The first class is for reads of up to 16 KiB, and each further one is for reads four times as
   * large.
   */
  private static final int SIZE_CLASSES = 6;

  private final Duration baseDelay;
  private final Duration maxDelay;

  /** Moving averages of the logarithm of the latency, which a few slow reads hardly affect. */
  private final double[] logMeans = new double[SIZE_CLASSES];

  private final int[] sampleCounts = new int[SIZE_CLASSES];

  /**
   * Creates a tracker with no samples.
   *
   * @param baseDelay the part of the hedge delay that allows for a garbage collection or a lost
   *     packet
   * @param maxDelay the upper limit of the hedge delay
   */
  LatencyTracker(Duration baseDelay, Duration maxDelay) {
    this.baseDelay = baseDelay;
    this.maxDelay = maxDelay;
  }

  private static int sizeClassOf(int lengthBytes) {
    return Math.clamp(
        (33 - Integer.numberOfLeadingZeros(lengthBytes - 1) - 14) / 2, 0, SIZE_CLASSES - 1);
  }

  synchronized void record(int lengthBytes, long nanos) {
    int sizeClass = sizeClassOf(lengthBytes);
    sampleCounts[sizeClass] = Math.min(AVERAGED_SAMPLES, sampleCounts[sizeClass] + 1);
    logMeans[sizeClass] +=
        (Math.log((double) Math.max(1, nanos)) - logMeans[sizeClass]) / sampleCounts[sizeClass];
  }

  /** Returns this latency as a multiple of the typical one, or 1 if there are no samples yet. */
  synchronized double ratio(int lengthBytes, long nanos) {
    int sizeClass = sizeClassOf(lengthBytes);
    return sampleCounts[sizeClass] == 0 ? 1 : (double) nanos / Math.exp(logMeans[sizeClass]);
  }

  /**
   * Returns the time after which a read of this size is late. This is the base delay plus twice the
   * typical latency, or twice the base delay while there are too few samples.
   */
  synchronized Duration hedgeDelay(int lengthBytes) {
    int sizeClass = sizeClassOf(lengthBytes);
    long allowanceNanos =
        sampleCounts[sizeClass] < MIN_SAMPLES
            ? baseDelay.toNanos()
            : (long) (LATE_FACTOR * Math.exp(logMeans[sizeClass]));
    return Duration.ofNanos(Math.min(maxDelay.toNanos(), baseDelay.toNanos() + allowanceNanos));
  }

  /** Returns the timeout for a read that is abandoned, rather than hedged, when it is late. */
  Duration unhedgedTimeout(int lengthBytes) {
    return Collections.max(List.of(hedgeDelay(lengthBytes), baseDelay.multipliedBy(2)));
  }
}
