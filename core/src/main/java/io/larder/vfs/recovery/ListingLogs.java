package io.larder.vfs.recovery;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedFile.Region;
import io.larder.os.shm.SharedTable;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.Map;
import java.util.OptionalInt;
import java.util.concurrent.ConcurrentHashMap;
import org.jspecify.annotations.Nullable;

/**
 * For each open directory, a hash of the name at each position that was given out. A listing can be
 * taken up from that alone, by reading the directory again and leaving those names out. A cursor
 * would not do: it means nothing to another Redis, and tells nothing of the place within a page.
 */
public final class ListingLogs {
  /** Further entries, and further listings, are taken up by counting. */
  public static final int MAX_ENTRIES = 1 << 20;

  private static final int MAX_LISTINGS = 1 << 16;
  private static final long LOG_BYTES = (long) MAX_ENTRIES * Long.BYTES;

  private final SharedFile file;
  private final SharedTable table;
  private final Region region;
  private final Map<Long, Integer> rows = new ConcurrentHashMap<>();

  ListingLogs(SharedFile file) {
    this.file = file;
    table = new SharedTable(file, MAX_LISTINGS, 1);
    region = file.nextRegion(MAX_LISTINGS * LOG_BYTES);
    table.rows().forEach((row, values) -> rows.put(values[0], row));
  }

  /** Notes the hashes, none of them 0, from this position on. */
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

  /** Those before the position, as far as they were noted. */
  public long[] before(long handle, long position) {
    Integer row = rows.get(handle);
    if (row == null) {
      return new long[0];
    }
    try (var arena = Arena.ofConfined()) {
      MemorySegment hashes = arena.allocate(JAVA_LONG, Math.clamp(position, 0, MAX_ENTRIES));
      logOf(row).read(hashes);
      long noted = 0;
      while (noted < hashes.byteSize() && hashes.get(JAVA_LONG, noted) != 0) {
        noted += Long.BYTES;
      }
      return hashes.asSlice(0, noted).toArray(JAVA_LONG);
    }
  }

  public void forget(long handle) {
    Integer row = rows.remove(handle);
    if (row != null) {
      logOf(row).clear();
      table.remove(row);
    }
  }

  private Region logOf(int row) {
    return region.slice(row * LOG_BYTES, LOG_BYTES);
  }
}
