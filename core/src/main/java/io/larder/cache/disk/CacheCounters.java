package io.larder.cache.disk;

import static java.util.Objects.requireNonNull;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.cache.BlockClass;
import io.micrometer.core.instrument.Counter;
import java.util.EnumMap;
import java.util.Map;

/** What a disk counts. Only the evicted bytes are its own; all disks share the rest. */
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
    for (BlockClass kind : BlockClass.values()) {
      evictedBytes.put(kind, metrics.counter(Metric.CACHE_CLASS_EVICTED_BYTES, kind.label(), disk));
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

  public void evicted(BlockClass kind, int sizeBytes) {
    evictedBlocks.increment();
    requireNonNull(evictedBytes.get(kind)).increment(sizeBytes);
  }
}
