package io.larder.cli.monitor;

import io.larder.cli.output.Table;

/**
 * What one source of bytes has done over some time.
 *
 * @param elapsedSeconds that time, by the source's own clock
 * @param waitedSeconds the time of all its requests together
 * @param hitBytes the part of the bytes that was cached
 * @param storeBytes what it has itself downloaded
 */
record ReadTotals(
    String name,
    double elapsedSeconds,
    long bytes,
    long requests,
    double waitedSeconds,
    long hitBytes,
    long storeBytes) {
  /** A process that has restarted counts from nothing, though a mount's clock goes on. */
  ReadTotals since(ReadTotals earlier) {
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

  double perSecond(long amount) {
    return elapsedSeconds > 0 ? (double) amount / elapsedSeconds : 0;
  }

  String latency() {
    return Table.time(waitedSeconds / (double) requests);
  }
}
