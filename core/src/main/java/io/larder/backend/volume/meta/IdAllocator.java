package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.VolumeTree;
import org.jspecify.annotations.Nullable;

/** Hands out inode numbers or slice ids, which it reserves in batches. */
public final class IdAllocator {
  private static final int BATCH = 1024;

  private final Incarnations incarnations;
  private final VolumeCounter counter;
  private Incarnations.@Nullable Id reservedIn;
  private long next;
  private long end;

  public IdAllocator(Incarnations incarnations, VolumeCounter counter) {
    this.incarnations = incarnations;
    this.counter = counter;
  }

  /**
   * Returns an unused id. A batch from an earlier incarnation is dropped, because the database may
   * have lost the reservation, and a JuiceFS client may then get the same ids.
   */
  public synchronized long next() {
    Incarnations.Id now = incarnations.known().id();
    if (next == end || !now.equals(reservedIn)) {
      next = incarnations.reserve(counter, BATCH);
      end = next + BATCH;
      reservedIn = now;
    }
    long id = next++;
    return counter == VolumeCounter.INODE && id == VolumeTree.ROOT ? next() : id;
  }
}
