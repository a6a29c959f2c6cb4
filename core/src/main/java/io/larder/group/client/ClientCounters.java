package io.larder.group.client;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.micrometer.core.instrument.Counter;

/** The metrics of a process's use of its group. {@link Metric} describes each of them. */
record ClientCounters(
    Counter fetchedBytes,
    Counter fetchedMissBytes,
    Counter damagedResponses,
    Counter memberFallbacks,
    Counter storeFallbacks,
    Counter hedges,
    Counter busyResponses,
    Counter recoveredBytes,
    Counter sentFillBytes,
    Counter skippedFillBytes,
    MemberTimers hitTimers) {
  static ClientCounters of(Metrics metrics) {
    return new ClientCounters(
        metrics.counter(Metric.GROUP_FETCHED_BYTES),
        metrics.counter(Metric.GROUP_FETCHED_MISS_BYTES),
        metrics.counter(Metric.GROUP_DAMAGED_ANSWERS),
        metrics.counter(Metric.GROUP_FALLBACKS, "member"),
        metrics.counter(Metric.GROUP_FALLBACKS, "store"),
        metrics.counter(Metric.GROUP_HEDGES),
        metrics.counter(Metric.GROUP_BUSY_ANSWERS),
        metrics.counter(Metric.GROUP_RECOVERED_BYTES),
        metrics.counter(Metric.GROUP_FILL_BYTES, "sent"),
        metrics.counter(Metric.GROUP_FILL_BYTES, "skipped"),
        new MemberTimers(metrics));
  }
}
