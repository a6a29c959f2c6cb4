package io.larder.vfs.recovery;

import static java.util.Objects.requireNonNull;

import io.larder.os.shm.SharedCells;
import io.larder.os.shm.SharedFile;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.OptionalInt;
import java.util.TreeMap;
import java.util.function.IntUnaryOperator;
import java.util.function.LongSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The record of writes that were accepted but are not yet committed. Their bytes are not copied
 * here. The write buffers are already in shared memory, and this log says which block each buffer
 * holds.
 *
 * <p>A slice has a row from its first byte until it is committed or dropped. Its length grows only
 * after the bytes are in place. A block has a row until it is stored, so a block that is within the
 * slice's length and has no row is in the object store. A commit has a row while its outcome is
 * unknown, so that a successor can repeat it with the same {@link RequestId}.
 */
public final class WriteLog {
  private static final int MAX_SLICES = 1 << 16;

  /** A file has at most one commit in progress, and only while it has a slice. */
  private static final int MAX_COMMITS = MAX_SLICES;

  // The columns of a slice's row.
  private static final int SLICE_SERIAL = 0;
  private static final int SLICE_INODE = 1;
  private static final int SLICE_OFFSET = 2;
  private static final int SLICE_ID = 3;
  private static final int SLICE_LENGTH = 4;
  private static final int SLICE_MODIFIED = 5;

  // The columns of a block's row.
  private static final int BLOCK_SLICE_SERIAL = 0;
  private static final int BLOCK_INDEX = 1;
  private static final int BLOCK_CELL = 2;

  /**
   * A slice that a predecessor left. {@code blocks} holds the bytes of its unstored blocks, by
   * index.
   */
  public record RecoveredSlice(
      SliceEntry logEntry,
      long inode,
      UploadedSlice slice,
      Instant modified,
      Map<Integer, MemorySegment> blocks) {}

  /** A commit of a file's slices, up to and including the one with {@code lastSerial}. */
  public record Commit(int row, RequestId id, long inode, long lastSerial) {}

  /**
   * What a predecessor left: its slices, oldest first, and the commits whose outcome is unknown.
   */
  public record Recovered(List<RecoveredSlice> slices, List<Commit> commits) {}

  private final String name;
  private final LongSupplier serials;
  private final SharedTable slices;
  private final SharedTable blocks;
  private final SharedTable commits;
  private final SharedCells cells;

  WriteLog(SharedFile file, String name, LongSupplier serials) {
    this.name = name;
    this.serials = serials;
    slices = new SharedTable(file, MAX_SLICES, 6);
    blocks = new SharedTable(file, SharedCells.COUNT, 3);
    commits = new SharedTable(file, MAX_COMMITS, 3);
    cells = new SharedCells(file);
  }

  public SharedCells cells() {
    return cells;
  }

  /** Adds a row for a new slice. Returns null if the table is full. */
  public @Nullable SliceEntry beginSlice(long inode, long offset) {
    long serial = serials.getAsLong();
    OptionalInt row = slices.add(serial, inode, offset, 0, 0, 0);
    return row.isEmpty() ? null : new SliceEntry(row.getAsInt(), serial);
  }

  /**
   * Adds a row for a commit. The row is the slot of the commit's {@link RequestId}. The row and the
   * sequence number are taken under one lock, because the back end refuses a number that is lower
   * than its slot's last one.
   */
  public synchronized Commit beginCommit(long inode, long lastSerial) {
    long sequence = serials.getAsLong();
    return commitOf(
        commits.add(sequence, inode, lastSerial).orElseThrow(), sequence, inode, lastSerial);
  }

  private Commit commitOf(int row, long sequence, long inode, long lastSerial) {
    return new Commit(row, new RequestId(name + ".c" + row, sequence), inode, lastSerial);
  }

  /**
   * Removes a commit's row. Call this only after ending its slices, because another commit can then
   * reuse the slot.
   */
  public void end(Commit commit) {
    commits.remove(commit.row());
  }

  /**
   * Returns what a predecessor left. Call this once, before anything is written. The caller takes
   * ownership of the blocks' memory.
   *
   * @param sizeOf returns the size of the cell that holds a block of a given length
   */
  public Recovered recover(int blockBytes, IntUnaryOperator sizeOf) {
    var found = new TreeMap<Long, RecoveredSlice>();
    slices
        .rows()
        .forEach(
            (row, values) -> {
              if (values[SLICE_LENGTH] == 0) {
                slices.remove(row);
              } else {
                found.put(
                    values[SLICE_SERIAL],
                    new RecoveredSlice(
                        new SliceEntry(row, values[SLICE_SERIAL]),
                        values[SLICE_INODE],
                        new UploadedSlice(
                            values[SLICE_OFFSET], values[SLICE_ID], (int) values[SLICE_LENGTH]),
                        Instant.EPOCH.plusNanos(values[SLICE_MODIFIED]),
                        new HashMap<>()));
              }
            });
    blocks
        .rows()
        .forEach(
            (row, values) -> {
              RecoveredSlice owner = found.get(values[BLOCK_SLICE_SERIAL]);
              int index = (int) values[BLOCK_INDEX];
              int length =
                  owner == null
                      ? 0
                      : Math.min(blockBytes, owner.slice().lengthBytes() - index * blockBytes);
              if (owner == null || length <= 0) {
                blocks.remove(row);
              } else {
                owner.logEntry().blockRows.put(index, row);
                owner
                    .blocks()
                    .put(index, cells.inherit((int) values[BLOCK_CELL], sizeOf.applyAsInt(length)));
              }
            });
    cells.clearUnused();
    var open = new ArrayList<Commit>();
    commits
        .rows()
        .forEach((row, values) -> open.add(commitOf(row, values[0], values[1], values[2])));
    return new Recovered(List.copyOf(found.values()), open);
  }

  /** The rows of one slice and of its unstored blocks. */
  public final class SliceEntry {
    private final int row;
    private final long serial;
    private final Map<Integer, Integer> blockRows = new HashMap<>();
    private boolean ended;

    private SliceEntry(int row, long serial) {
      this.row = row;
      this.serial = serial;
    }

    /** Returns a number that is higher for each slice that began later, even across take-overs. */
    public long serial() {
      return serial;
    }

    /**
     * Records that a block is now in this cell. The cell must already contain all the block's
     * bytes.
     */
    public synchronized void recordBlock(int index, MemorySegment cell) {
      Integer known = blockRows.get(index);
      if (known == null) {
        blockRows.put(index, blocks.add(serial, index, cells.numberOf(cell)).orElseThrow());
      } else {
        blocks.set(known, BLOCK_CELL, cells.numberOf(cell));
      }
    }

    /** Records the slice's new length. The bytes must already be in place. */
    public synchronized void recordLength(int lengthBytes, Instant modified) {
      slices.set(row, SLICE_MODIFIED, ChronoUnit.NANOS.between(Instant.EPOCH, modified));
      slices.set(row, SLICE_LENGTH, lengthBytes);
    }

    /** Records the slice's id. Call this before uploading any block under that id. */
    public synchronized void recordSliceId(long sliceId) {
      if (!ended) {
        slices.set(row, SLICE_ID, sliceId);
      }
    }

    /**
     * Removes the row of a block that is stored, or whose slice has ended. Call this before freeing
     * the block's cell.
     */
    public synchronized void removeBlock(int index) {
      blocks.remove(requireNonNull(blockRows.remove(index)));
    }

    /** Removes the slice's row, because the slice was committed or dropped. */
    public synchronized void end() {
      if (!ended) {
        ended = true;
        slices.remove(row);
      }
    }
  }
}
