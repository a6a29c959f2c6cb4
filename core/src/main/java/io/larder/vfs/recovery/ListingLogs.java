package io.larder.vfs.recovery;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.os.FileRegion;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.Map;
import java.util.OptionalInt;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * For each open directory, a hash of the name that was returned at each position. That is enough to
 * resume a listing: read the directory again and skip those names. Saving a cursor would not work,
 * because it means nothing to another Redis server after a failover, and does not identify a
 * position within a page.
 */
public final class ListingLogs {
  /**
   * The number of entries that are recorded for each listing. Entries beyond it, and listings for
   * which there is no row, are resumed by counting.
   */
  public static final int MAX_ENTRIES = 1 << 20;

  private static final int MAX_LISTINGS = 1 << 16;
  private static final long LOG_BYTES = (long) MAX_ENTRIES * Long.BYTES;

  private final SharedFile file;
  private final SharedTable table;
  private final FileRegion region;
  private final Map<Long, Integer> rows = new ConcurrentHashMap<>();

  ListingLogs(SharedFile file) {
    this.file = file;
    table = new SharedTable(file, MAX_LISTINGS, 1);
    region = file.nextRegion(MAX_LISTINGS * LOG_BYTES);
    table.rows().forEach((row, values) -> rows.put(values[0], row));
  }

  /** Records the hashes of the names from this position on. No hash may be 0. */
  public void record(long handle, long position, long[] hashes) {
    int count = Math.clamp(MAX_ENTRIES - position, 0, hashes.length);
    Integer row = count == 0 ? null : rows.computeIfAbsent(handle, this::addRow);
    if (row != null) {
      file.beforeStore();
      try (var arena = Arena.ofConfined()) {
        logOf(row)
            .slice(position * Long.BYTES, (long) count * Long.BYTES)
            .write(arena.allocateFrom(JAVA_LONG, Arrays.copyOf(hashes, count)));
      }
    }
  }

  private @Nullable Integer addRow(long handle) {
    OptionalInt row = table.add(handle);
    return row.isPresent() ? row.getAsInt() : null;
  }

  /** Returns the recorded hashes of the names before this position. */
  public long[] before(long handle, long position) {
    Integer row = rows.get(handle);
    if (row == null) {
      return new long[0];
    }
    try (var arena = Arena.ofConfined()) {
      MemorySegment hashes = arena.allocate(JAVA_LONG, Math.clamp(position, 0, MAX_ENTRIES));
      logOf(row).read(hashes);
      long recordedBytes = 0;
      while (recordedBytes < hashes.byteSize() && hashes.get(JAVA_LONG, recordedBytes) != 0) {
        recordedBytes += Long.BYTES;
      }
      return hashes.asSlice(0, recordedBytes).toArray(JAVA_LONG);
    }
  }

  public void forget(long handle) {
    Integer row = rows.remove(handle);
    if (row != null) {
      logOf(row).clear();
      table.remove(row);
    }
  }

  private FileRegion logOf(int row) {
    return region.slice(row * LOG_BYTES, LOG_BYTES);
  }
}
