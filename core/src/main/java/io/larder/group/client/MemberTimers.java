package io.larder.group.client;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.micrometer.core.instrument.Timer;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/**
 * A client's timer for each member. Clients times members could swamp Prometheus, so only some
 * members get their own.
 */
final class MemberTimers {
  private static final int MAX_NAMED = 100;

  private final Metrics metrics;
  private final Map<String, Timer> named = new ConcurrentHashMap<>();

  MemberTimers(Metrics metrics) {
    this.metrics = metrics;
  }

  void record(String member, long nanos) {
    Timer timer = named.get(member);
    if (timer == null) {
      timer =
          named.computeIfAbsent(
              named.size() < MAX_NAMED ? member : "other",
              label -> metrics.timer(Metric.GROUP_MEMBER_HIT_DURATION, label));
    }
    timer.record(nanos, TimeUnit.NANOSECONDS);
  }

  void forget(String member) {
    Optional.ofNullable(named.remove(member)).ifPresent(metrics::remove);
  }
}
