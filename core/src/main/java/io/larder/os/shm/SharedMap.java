package io.larder.os.shm;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.base.Hashing;
import io.larder.os.FileRegion;
import java.lang.foreign.MemorySegment;
import java.lang.invoke.VarHandle;
import java.util.Collection;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A map from numbers to records in shared memory, which evicts those that were least recently used.
 *
 * <p>There are three areas: young, old and empty. A record is appended to the young area, and takes
 * effect with a single store to that area's index, so a crash leaves no half record. A record that
 * is found in the old area is appended again. When the young area is full, the records that must
 * stay are copied to the empty one, and a single store rotates the three roles.
 */
public final class SharedMap {
  private static final VarHandle CELL = JAVA_LONG.varHandle();
  private static final int AREAS = 3;
  private static final long MIN_AREA_BYTES = 1 << 20;
  private static final long MAX_AREA_BYTES = 1 << 30;

  /** The size of each area. It includes space for the records that must stay. */
  private static final long SPAN_BYTES = 4L << 30;

  private static final int BYTES_PER_SLOT = 64;
  private static final long AREA_BYTES_AT = 0;
  private static final long TURNS_AT = 8;
  private static final long USED_AT = 0;
  private static final long LIMIT_AT = 8;
  private static final long COUNT_AT = 16;
  private static final long INDEX_AT = 64;

  /** A record begins with its number and its length. */
  private static final long RECORD_HEAD_BYTES = 16;

  private final MemorySegment header;
  private final FileRegion region;
  private final MemorySegment memory;
  private final long areaBytes;
  private final long slots;
  private final Supplier<Collection<Long>> kept;
  private final Runnable beforeStore;

  /** The size of the region that one map takes. */
  public record Place(FileRegion header, FileRegion areas, Runnable beforeStore) {
    public static Place next(SharedFile file) {
      return new Place(
          file.nextRegion(2 * Long.BYTES), file.nextRegion(AREAS * SPAN_BYTES), file::beforeStore);
    }
  }

  /**
   * The first process that uses a region decides how much memory it takes. {@code kept} returns the
   * records that must not be evicted now, and is called under this map's lock.
   */
  public SharedMap(Place place, long budgetBytes, Supplier<Collection<Long>> kept) {
    this.kept = kept;
    beforeStore = place.beforeStore();
    header = place.header().map();
    region = place.areas();
    memory = region.map();
    if (header.get(JAVA_LONG, AREA_BYTES_AT) == 0) {
      header.set(
          JAVA_LONG, AREA_BYTES_AT, Math.clamp(budgetBytes / 2, MIN_AREA_BYTES, MAX_AREA_BYTES));
    }
    areaBytes = header.get(JAVA_LONG, AREA_BYTES_AT);
    slots = areaBytes / BYTES_PER_SLOT;
  }

  public synchronized byte @Nullable [] get(long number) {
    byte[] record = find(area(0), number);
    if (record == null) {
      record = find(area(-1), number);
      if (record != null) {
        put(number, record);
      }
    }
    return record;
  }

  public synchronized void put(long number, byte[] record) {
    MemorySegment young = area(0);
    if (young.get(JAVA_LONG, USED_AT) >= young.get(JAVA_LONG, LIMIT_AT)
        || young.get(JAVA_LONG, COUNT_AT) >= slots * 3 / 4) {
      turn();
    }
    append(area(0), number, record);
  }

  /**
   * As {@link #put}, but reuses the place of a young record of the same length, so that frequent
   * changes evict nothing. A crash can leave a mixture of the old and the new bytes.
   */
  public synchronized void overwrite(long number, byte[] record) {
    MemorySegment young = area(0);
    long at = offsetOf(young, number);
    if (at != 0 && young.get(JAVA_LONG, at + Long.BYTES) == record.length) {
      MemorySegment.copy(record, 0, young, JAVA_BYTE, at + RECORD_HEAD_BYTES, record.length);
    } else {
      put(number, record);
    }
  }

  private void turn() {
    // The last server may have died while it was filling this area.
    regionOf(1).clear();
    MemorySegment next = area(1);
    next.set(JAVA_LONG, USED_AT, INDEX_AT + slots * Long.BYTES);
    for (long number : kept.get()) {
      byte[] record = find(area(0), number);
      record = record != null ? record : find(area(-1), number);
      if (record != null && next.get(JAVA_LONG, COUNT_AT) < slots * 5 / 8) {
        append(next, number, record);
      }
    }
    next.set(
        JAVA_LONG, LIMIT_AT, Math.max(areaBytes, next.get(JAVA_LONG, USED_AT) + areaBytes / 4));
    beforeStore.run();
    CELL.setVolatile(header, TURNS_AT, header.get(JAVA_LONG, TURNS_AT) + 1);
    regionOf(1).clear();
  }

  private void append(MemorySegment area, long number, byte[] record) {
    long at = area.get(JAVA_LONG, USED_AT);
    area.set(JAVA_LONG, at, number);
    area.set(JAVA_LONG, at + Long.BYTES, record.length);
    MemorySegment.copy(record, 0, area, JAVA_BYTE, at + RECORD_HEAD_BYTES, record.length);
    area.set(JAVA_LONG, USED_AT, at + RECORD_HEAD_BYTES + ((record.length + 7) & -8));
    long slot = slotOf(area, number);
    if (area.get(JAVA_LONG, slot) == 0) {
      area.set(JAVA_LONG, COUNT_AT, area.get(JAVA_LONG, COUNT_AT) + 1);
    }
    beforeStore.run();
    CELL.setVolatile(area, slot, at);
  }

  /** Returns where a record begins in an area, or 0 if it is not there. */
  private long offsetOf(MemorySegment area, long number) {
    return area.get(JAVA_LONG, USED_AT) == 0 ? 0 : area.get(JAVA_LONG, slotOf(area, number));
  }

  private byte @Nullable [] find(MemorySegment area, long number) {
    long at = offsetOf(area, number);
    return at == 0
        ? null
        : area.asSlice(at + RECORD_HEAD_BYTES, area.get(JAVA_LONG, at + Long.BYTES))
            .toArray(JAVA_BYTE);
  }

  /** The offset of the slot that has this number, or that would take it. */
  private long slotOf(MemorySegment area, long number) {
    for (long slot = Math.floorMod(Hashing.mix(0, number), slots); ; slot = (slot + 1) % slots) {
      long at = area.get(JAVA_LONG, INDEX_AT + slot * Long.BYTES);
      if (at == 0 || area.get(JAVA_LONG, at) == number) {
        return INDEX_AT + slot * Long.BYTES;
      }
    }
  }

  /** 0 is the young area, -1 the old one and 1 the empty one. */
  private MemorySegment area(int role) {
    return memory.asSlice(startOf(role), SPAN_BYTES);
  }

  private FileRegion regionOf(int role) {
    return region.slice(startOf(role), SPAN_BYTES);
  }

  private long startOf(int role) {
    return Math.floorMod(header.get(JAVA_LONG, TURNS_AT) + role, AREAS) * SPAN_BYTES;
  }
}
