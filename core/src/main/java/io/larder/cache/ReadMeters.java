package io.larder.cache;

import static java.util.Objects.requireNonNull;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.base.metrics.WaitTimes;
import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.Timer;
import java.util.EnumMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.TimeUnit;

/**
 * Records the bytes and the duration of reads by their source: the local cache, a peer or the
 * object store.
 */
final class ReadMeters {
  private record Level(Counter bytes, Timer time) {}

  private final Map<WaitTimes.On, Level> levels = new EnumMap<>(WaitTimes.On.class);
  private final Counter hitBytes;
  private final Counter missBytes;

  ReadMeters(Metrics metrics) {
    for (WaitTimes.On source : List.of(WaitTimes.On.LOCAL, WaitTimes.On.PEER, WaitTimes.On.STORE)) {
      String label = source.name().toLowerCase(Locale.ROOT);
      levels.put(
          source,
          new Level(
              metrics.counter(Metric.READ_BYTES, label),
              metrics.timer(Metric.READ_DURATION, label)));
    }
    hitBytes = metrics.counter(Metric.CACHE_HIT_BYTES);
    missBytes = metrics.counter(Metric.CACHE_MISS_BYTES);
  }

  void record(WaitTimes.On source, long lengthBytes, long nanos) {
    Level level = requireNonNull(levels.get(source));
    level.bytes().increment((double) lengthBytes);
    level.time().record(nanos, TimeUnit.NANOSECONDS);
    (source == WaitTimes.On.LOCAL ? hitBytes : missBytes).increment((double) lengthBytes);
    WaitTimes.addRead(source, nanos, lengthBytes);
  }
}
