package io.larder.cache;

import static java.util.Objects.requireNonNull;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.micrometer.core.instrument.Counter;
import java.util.EnumMap;
import java.util.Map;

/**
 * The metrics counters of one cache disk. Only {@code evictedBytes} is labelled by disk; all disks
 * share the other counters.
 */
public record CacheCounters(
    Counter evictedBlocks,
    Map<BlockClass, Counter> evictedBytes,
    Counter damaged,
    Counter skipped,
    Counter unpinned,
    Counter moved,
    Counter refetchedBytes,
    Counter bypassedByRule,
    Counter bypassedFull,
    Counter bypassedDisk) {

  public static CacheCounters of(Metrics metrics, String disk) {
    var evictedBytes = new EnumMap<BlockClass, Counter>(BlockClass.class);
    for (BlockClass blockClass : BlockClass.values()) {
      evictedBytes.put(
          blockClass, metrics.counter(Metric.CACHE_CLASS_EVICTED_BYTES, blockClass.label(), disk));
    }
    return new CacheCounters(
        metrics.counter(Metric.CACHE_EVICTED_BLOCKS),
        evictedBytes,
        metrics.counter(Metric.CACHE_DAMAGED_BLOCKS),
        metrics.counter(Metric.CACHE_SKIPPED_BLOCKS),
        metrics.counter(Metric.CACHE_UNPINNED_BLOCKS),
        metrics.counter(Metric.CACHE_MOVED_BLOCKS),
        metrics.counter(Metric.CACHE_REFETCHED_BYTES),
        metrics.counter(Metric.CACHE_BYPASSED_BYTES, "rule"),
        metrics.counter(Metric.CACHE_BYPASSED_BYTES, "full"),
        metrics.counter(Metric.CACHE_BYPASSED_BYTES, "disk"));
  }

  public void evicted(BlockClass blockClass, int sizeBytes) {
    evictedBlocks.increment();
    requireNonNull(evictedBytes.get(blockClass)).increment(sizeBytes);
  }
}
