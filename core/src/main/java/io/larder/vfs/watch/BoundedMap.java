package io.larder.vfs.watch;

import java.util.Collections;
import java.util.Iterator;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.ToIntFunction;
import org.jspecify.annotations.Nullable;

/**
 * A concurrent map whose values have a limited total weight. Beyond the limit it evicts entries in
 * the order of its hash table, which has nothing to do with their use.
 *
 * <p>A training job reads each file once in an epoch, so a record of recency or frequency would
 * gain no hits. Keeping one would cost more than the rest of a look-up, above all in a new mount,
 * whose code is not compiled yet.
 */
final class BoundedMap<K, V> {
  private final Map<K, V> entries = new ConcurrentHashMap<>();
  private final long maxWeight;
  private final ToIntFunction<V> weigher;
  private final AtomicLong weight = new AtomicLong();

  /** Each eviction continues where the last one ended. */
  private Iterator<K> victims = Collections.emptyIterator();

  BoundedMap(long maxWeight, ToIntFunction<V> weigher) {
    this.maxWeight = maxWeight;
    this.weigher = weigher;
  }

  @Nullable V get(K key) {
    return entries.get(key);
  }

  void put(K key, V value) {
    weight.addAndGet(weightOf(value) - weightOf(entries.put(key, value)));
    trim();
  }

  /** Replaces the key's value atomically, and returns the new one. Null stands for no value. */
  @Nullable V compute(K key, Function<@Nullable V, @Nullable V> change) {
    V value =
        entries.compute(
            key,
            (_, before) -> {
              V after = change.apply(before);
              weight.addAndGet(weightOf(after) - weightOf(before));
              return after;
            });
    trim();
    return value;
  }

  /** Waits for a {@link #compute} of the key that is in progress. */
  void remove(K key) {
    weight.addAndGet(-weightOf(entries.remove(key)));
  }

  void clear() {
    entries.keySet().forEach(this::remove);
  }

  long weight() {
    return weight.get();
  }

  private int weightOf(@Nullable V value) {
    return value == null ? 0 : weigher.applyAsInt(value);
  }

  private void trim() {
    if (weight.get() > maxWeight) {
      evict();
    }
  }

  private synchronized void evict() {
    while (weight.get() > maxWeight) {
      if (!victims.hasNext()) {
        victims = entries.keySet().iterator();
      }
      if (!victims.hasNext()) {
        return; // Other threads have yet to subtract what they removed.
      }
      remove(victims.next());
    }
  }
}
