package io.larder.backend.bucket.listing;

import java.util.LinkedHashMap;
import java.util.SequencedMap;
import java.util.function.Supplier;
import java.util.function.ToLongFunction;
import org.jspecify.annotations.Nullable;

/**
 * A thread-safe LRU map with a limit on the total size of its values. Unlike Caffeine, it always
 * admits a new entry, because the caller is about to use it.
 */
public final class LruMap<V> {
  private record Weighed<V>(V value, long bytes) {}

  private final SequencedMap<String, Weighed<V>> entries = new LinkedHashMap<>(16, 0.75f, true);
  private final long maxBytes;
  private final ToLongFunction<V> weigher;
  private long usedBytes;

  public LruMap(long maxBytes, ToLongFunction<V> weigher) {
    this.maxBytes = maxBytes;
    this.weigher = weigher;
  }

  public synchronized @Nullable V get(String key) {
    Weighed<V> found = entries.get(key);
    return found == null ? null : found.value();
  }

  synchronized V get(String key, Supplier<V> factory) {
    V found = get(key);
    if (found == null) {
      found = factory.get();
      put(key, found);
    }
    return found;
  }

  public synchronized void put(String key, V value) {
    remove(key);
    var weighed = new Weighed<>(value, weigher.applyAsLong(value));
    entries.put(key, weighed);
    usedBytes += weighed.bytes();
    while (usedBytes > maxBytes && entries.size() > 1) {
      usedBytes -= entries.pollFirstEntry().getValue().bytes();
    }
  }

  /** Updates the recorded size of a value that has grown or shrunk. */
  synchronized void reweigh(String key) {
    V found = get(key);
    if (found != null) {
      put(key, found);
    }
  }

  synchronized void remove(String key) {
    Weighed<V> old = entries.remove(key);
    usedBytes -= old == null ? 0 : old.bytes();
  }

  synchronized long usedBytes() {
    return usedBytes;
  }
}
