package io.larder.backend.volume.meta.redis;

import org.jspecify.annotations.Nullable;

/** Hands out inode numbers or slice ids, which it reserves in batches. */
public final class IdAllocator {
  private static final int BATCH = 1024;

  private final Incarnations epochs;
  private final Incarnations.Counter counter;
  private Incarnations.@Nullable Stamp reservedIn;
  private long next;
  private long end;

  public IdAllocator(Incarnations epochs, Incarnations.Counter counter) {
    this.epochs = epochs;
    this.counter = counter;
  }

  /** A batch from an earlier epoch is dropped: Redis may have forgotten it, and JuiceFS take it. */
  public synchronized long next() {
    Incarnations.Stamp now = epochs.known().stamp();
    if (next == end || !now.equals(reservedIn)) {
      next = epochs.reserve(counter, BATCH);
      end = next + BATCH;
      reservedIn = now;
    }
    long id = next++;
    return counter == Incarnations.Counter.INODE && id == RedisMetadata.ROOT ? next() : id;
  }
}
