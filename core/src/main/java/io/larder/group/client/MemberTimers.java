package io.larder.group.client;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.micrometer.core.instrument.Timer;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.TimeUnit;

/**
 * A client's latency metric for each member. One time series for every pair of client and member
 * could overwhelm Prometheus, so members beyond a limit share the label "other".
 */
final class MemberTimers {
  private static final int MAX_LABELLED_MEMBERS = 100;

  private final Metrics metrics;
  private final Map<String, Timer> timers = new ConcurrentHashMap<>();

  MemberTimers(Metrics metrics) {
    this.metrics = metrics;
  }

  void record(String memberId, long nanos) {
    Timer timer = timers.get(memberId);
    if (timer == null) {
      timer =
          timers.computeIfAbsent(
              timers.size() < MAX_LABELLED_MEMBERS ? memberId : "other",
              label -> metrics.timer(Metric.GROUP_MEMBER_HIT_DURATION, label));
    }
    timer.record(nanos, TimeUnit.NANOSECONDS);
  }

  void remove(String memberId) {
    Optional.ofNullable(timers.remove(memberId)).ifPresent(metrics::remove);
  }
}
