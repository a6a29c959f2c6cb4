package io.larder.fuse.recovery;

import io.larder.fuse.protocol.FuseRequest;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.OptionalInt;
import java.util.stream.Stream;

/**
 * Requests that wait without a thread. They are in shared memory, so they outlive a server. None
 * has had any effect yet, so each can resume in any slot.
 */
public final class ParkedRequests {
  /** Enough for any request that can be parked, except WRITE. */
  private static final int SMALL_BYTES = 128;

  private static final int MAX_SMALL = 8192;
  private static final int MAX_LARGE = 96;

  /** Where a request is. */
  public record Row(boolean isLarge, int number) {}

  private final SharedTable small;
  private final SharedTable large;

  /** Takes the file's next regions. */
  ParkedRequests(SharedFile file) {
    small = new SharedTable(file, MAX_SMALL, 1 + SMALL_BYTES / Long.BYTES);
    large = new SharedTable(file, MAX_LARGE, 1 + SharedState.SLOT_BYTES / Long.BYTES);
  }

  /** Copies the request into a row. Returns nothing if the table is full. */
  public Optional<Row> add(FuseRequest request) {
    MemorySegment bytes = request.bytes();
    boolean isLarge = bytes.byteSize() > SMALL_BYTES;
    OptionalInt row = tableOf(isLarge).add(request.unique(), bytes);
    return row.isEmpty() ? Optional.empty() : Optional.of(new Row(isLarge, row.getAsInt()));
  }

  /** The request as the kernel sent it, until its row is removed. */
  public MemorySegment bytesOf(Row row) {
    return tableOf(row.isLarge()).restOf(row.number());
  }

  public void remove(Row row) {
    tableOf(row.isLarge()).remove(row.number());
  }

  public List<Row> rows() {
    return Stream.of(false, true)
        .flatMap(
            isLarge ->
                Arrays.stream(tableOf(isLarge).inUse())
                    .mapToObj(number -> new Row(isLarge, number)))
        .toList();
  }

  private SharedTable tableOf(boolean isLarge) {
    return isLarge ? large : small;
  }
}
