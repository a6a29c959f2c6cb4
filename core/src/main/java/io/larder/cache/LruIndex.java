package io.larder.cache;

import static java.util.Objects.requireNonNullElse;

import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/** Which blocks a disk holds, and which go next. Space is reserved before it is written. */
final class LruIndex {
  private final long capacityBytes;
  private final long maxBlocks;
  private final LinkedHashMap<BlockId, Integer> sizes = new LinkedHashMap<>(1024, 0.75f, true);
  private long storedBytes;
  private long reservedBytes;

  LruIndex(long capacityBytes, long maxBlocks) {
    this.capacityBytes = capacityBytes;
    this.maxBlocks = maxBlocks;
  }

  synchronized boolean contains(BlockId id) {
    return sizes.containsKey(id);
  }

  /** Records a use, or a file that was not known. */
  synchronized void touch(BlockId id, int sizeBytes) {
    if (sizes.get(id) == null) {
      sizes.put(id, sizeBytes);
      storedBytes += sizeBytes;
    }
  }

  /** Records a file that was found by a scan, as older than any that has been used. */
  synchronized void found(BlockId id, int sizeBytes) {
    if (!sizes.containsKey(id)) {
      sizes.putFirst(id, sizeBytes);
      storedBytes += sizeBytes;
    }
  }

  synchronized void remove(BlockId id) {
    storedBytes -= requireNonNullElse(sizes.remove(id), 0);
  }

  /** Returns false if other writes under way leave no room. */
  synchronized boolean reserve(int sizeBytes) {
    if (reservedBytes + sizeBytes > capacityBytes) {
      return false;
    }
    reservedBytes += sizeBytes;
    return true;
  }

  synchronized void release(int sizeBytes) {
    reservedBytes -= sizeBytes;
  }

  /** Turns a reservation into a block. */
  synchronized void commit(BlockId id, int sizeBytes) {
    release(sizeBytes);
    touch(id, sizeBytes);
  }

  /** Takes out the oldest blocks until the limits hold and at least this much was taken. */
  synchronized List<BlockId> evict(long atLeastBytes) {
    long targetBytes = Math.min(storedBytes - atLeastBytes, capacityBytes - reservedBytes);
    var victims = new ArrayList<BlockId>();
    while (!sizes.isEmpty() && (storedBytes > targetBytes || sizes.size() > maxBlocks)) {
      Map.Entry<BlockId, Integer> oldest = sizes.pollFirstEntry();
      storedBytes -= oldest.getValue();
      victims.add(oldest.getKey());
    }
    return victims;
  }

  synchronized long storedBytes() {
    return storedBytes;
  }

  synchronized long blocks() {
    return sizes.size();
  }
}
