package io.larder.fuse.claims;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.WaitTimes;
import io.micrometer.core.instrument.Counter;
import java.util.stream.Stream;

/** The counters of one claim. */
final class ClaimSeries {
  private final Metrics metrics;
  private final Counter reads;
  private final Counter readBytes;
  private final Counter localBytes;
  private final Counter peerBytes;
  private final Counter storeBytes;
  private final Counter writes;
  private final Counter writtenBytes;

  ClaimSeries(Metrics metrics, String namespace, String name) {
    this.metrics = metrics;
    this.reads = metrics.counter(Metric.CLAIM_REQUESTS, namespace, name, "read");
    this.readBytes = metrics.counter(Metric.CLAIM_READ_BYTES, namespace, name);
    this.localBytes = metrics.counter(Metric.CLAIM_SOURCE_BYTES, namespace, name, "local");
    this.peerBytes = metrics.counter(Metric.CLAIM_SOURCE_BYTES, namespace, name, "peer");
    this.storeBytes = metrics.counter(Metric.CLAIM_SOURCE_BYTES, namespace, name, "store");
    this.writes = metrics.counter(Metric.CLAIM_REQUESTS, namespace, name, "write");
    this.writtenBytes = metrics.counter(Metric.CLAIM_WRITTEN_BYTES, namespace, name);
  }

  void addRead(long lengthBytes, WaitTimes sources) {
    add(reads, 1);
    add(readBytes, lengthBytes);
    add(localBytes, sources.bytesFrom(WaitTimes.On.LOCAL));
    add(peerBytes, sources.bytesFrom(WaitTimes.On.PEER));
    add(storeBytes, sources.bytesFrom(WaitTimes.On.STORE));
  }

  void addWrite(long lengthBytes) {
    add(writes, 1);
    add(writtenBytes, lengthBytes);
  }

  void add(Traffic traffic) {
    add(reads, traffic.reads());
    add(readBytes, traffic.readBytes());
    add(localBytes, traffic.localBytes());
    add(peerBytes, traffic.peerBytes());
    add(storeBytes, traffic.storeBytes());
    add(writes, traffic.writes());
    add(writtenBytes, traffic.writtenBytes());
  }

  private static void add(Counter counter, long amount) {
    if (amount != 0) {
      counter.increment((double) amount);
    }
  }

  void remove() {
    Stream.of(reads, readBytes, localBytes, peerBytes, storeBytes, writes, writtenBytes)
        .forEach(metrics::remove);
  }
}
