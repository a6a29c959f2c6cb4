package io.larder.stats;

import io.larder.output.Table;

/**
 * What one level of a mount, or one member of a group, has served over some time. Its components
 * are fields of {@code larder stats --json}.
 *
 * @param elapsedSeconds that time, by the source's own clock
 * @param waitedSeconds the total duration of its requests
 * @param hitBytes the part of the bytes that was cached
 * @param storeBytes the bytes that it downloaded from the object store itself
 */
public record ReadTotals(
    String name,
    double elapsedSeconds,
    long bytes,
    long requests,
    double waitedSeconds,
    long hitBytes,
    long storeBytes) {
  /**
   * Returns the change since an earlier sample. After a restart, the counters begin at zero again.
   * A member's clock does too, but a mount's keeps running.
   */
  public ReadTotals since(ReadTotals earlier) {
    if (elapsedSeconds < earlier.elapsedSeconds) {
      return this;
    }
    return plus(
        requests < earlier.requests
            ? new ReadTotals(name, earlier.elapsedSeconds, 0, 0, 0, 0, 0)
            : earlier,
        -1);
  }

  ReadTotals and(ReadTotals other) {
    return plus(other, 1);
  }

  private ReadTotals plus(ReadTotals other, int sign) {
    return new ReadTotals(
        name,
        elapsedSeconds + sign * other.elapsedSeconds,
        bytes + sign * other.bytes,
        requests + sign * other.requests,
        waitedSeconds + sign * other.waitedSeconds,
        hitBytes + sign * other.hitBytes,
        storeBytes + sign * other.storeBytes);
  }

  public double perSecond(long amount) {
    return elapsedSeconds > 0 ? (double) amount / elapsedSeconds : 0;
  }

  public String latency() {
    return Table.time(waitedSeconds / (double) requests);
  }
}
