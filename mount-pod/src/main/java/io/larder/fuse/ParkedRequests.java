package io.larder.fuse;

import io.larder.journal.SharedRows;
import io.larder.os.SharedFile;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.stream.Stream;

/**
 * Requests that wait without a thread. They are in shared memory, so they outlast a server. None
 * has had any effect yet, so each can go on in any slot.
 */
final class ParkedRequests {
  /** Enough for every request that can be parked, but WRITE. */
  private static final int SMALL_BYTES = 128;

  private static final int MAX_SMALL = 8192;
  private static final int MAX_LARGE = 96;

  /** Where a request is. */
  record Row(boolean isLarge, int number) {}

  private final SharedRows small;
  private final SharedRows large;

  /** Takes the file's next regions. */
  ParkedRequests(SharedFile file) {
    small = new SharedRows(file, MAX_SMALL, 1 + SMALL_BYTES / Long.BYTES);
    large = new SharedRows(file, MAX_LARGE, 1 + SharedState.SLOT_BYTES / Long.BYTES);
  }

  /** Copies the request. Empty if there is no room. */
  Optional<Row> add(Request request) {
    MemorySegment bytes = request.bytes();
    boolean isLarge = bytes.byteSize() > SMALL_BYTES;
    OptionalInt row = tableOf(isLarge).add(request.unique(), bytes);
    return row.isEmpty() ? Optional.empty() : Optional.of(new Row(isLarge, row.getAsInt()));
  }

  /** The request as the kernel sent it, until its row is removed. */
  MemorySegment bytesOf(Row row) {
    return tableOf(row.isLarge()).restOf(row.number());
  }

  void remove(Row row) {
    tableOf(row.isLarge()).remove(row.number());
  }

  List<Row> rows() {
    return Stream.of(false, true)
        .flatMap(
            isLarge ->
                Arrays.stream(tableOf(isLarge).inUse())
                    .mapToObj(number -> new Row(isLarge, number)))
        .toList();
  }

  private SharedRows tableOf(boolean isLarge) {
    return isLarge ? large : small;
  }
}
