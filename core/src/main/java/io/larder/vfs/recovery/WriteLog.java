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
 * The writes that were accepted and are not yet part of their files. Their bytes are not copied
 * here: the buffers that they wait in are shared memory already, and this says what is in which.
 *
 * <p>A slice has a row from its first byte until it is committed or dropped. Its length grows only
 * after the bytes are in place. A block has a row until it is stored, so within that length, a
 * block with no row is in the bucket. A commit has a row while its outcome is unknown, so that a
 * successor repeats it under the same name.
 */
public final class WriteLog {
  private static final int MAX_SLICES = 1 << 16;

  /** A file commits once at a time, and only if it has a slice. */
  private static final int MAX_COMMITS = MAX_SLICES;

  private static final int SLICE_ID = 3;
  private static final int SLICE_LENGTH = 4;
  private static final int SLICE_MODIFIED = 5;
  private static final int BLOCK_CELL = 2;

  /** A slice as a predecessor left it, with those of its blocks that are not stored, by index. */
  public record Left(
      SliceNote note,
      long inode,
      UploadedSlice written,
      Instant modified,
      Map<Integer, MemorySegment> blocks) {}

  /** A commit of a file's slices up to {@code lastSerial}. */
  public record Commit(int row, RequestId id, long inode, long lastSerial) {}

  /** The slices, oldest first, and the commits that may have been made. */
  public record Inheritance(List<Left> slices, List<Commit> commits) {}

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

  /** Null if there are too many already. */
  public @Nullable SliceNote beginSlice(long inode, long offset) {
    long serial = serials.getAsLong();
    OptionalInt row = slices.add(serial, inode, offset, 0, 0, 0);
    return row.isEmpty() ? null : new SliceNote(row.getAsInt(), serial);
  }

  /**
   * The row and the number are taken together, as Redis refuses a number below the last of its
   * lane.
   */
  public synchronized Commit beginCommit(long inode, long lastSerial) {
    long sequence = serials.getAsLong();
    return commitOf(
        commits.add(sequence, inode, lastSerial).orElseThrow(), sequence, inode, lastSerial);
  }

  private Commit commitOf(int row, long sequence, long inode, long lastSerial) {
    return new Commit(row, new RequestId(name + ".c" + row, sequence), inode, lastSerial);
  }

  /** Only after its slices have ended, as its lane is then free for another. */
  public void end(Commit commit) {
    commits.remove(commit.row());
  }

  /**
   * To be called once, before anything is written. The caller owns the blocks' memory, which is of
   * {@code sizeOf} their length.
   */
  public Inheritance inherit(int blockBytes, IntUnaryOperator sizeOf) {
    var found = new TreeMap<Long, Left>();
    slices
        .rows()
        .forEach(
            (row, values) -> {
              if (values[SLICE_LENGTH] == 0) {
                slices.remove(row);
              } else {
                found.put(
                    values[0],
                    new Left(
                        new SliceNote(row, values[0]),
                        values[1],
                        new UploadedSlice(values[2], values[SLICE_ID], (int) values[SLICE_LENGTH]),
                        Instant.EPOCH.plusNanos(values[SLICE_MODIFIED]),
                        new HashMap<>()));
              }
            });
    blocks
        .rows()
        .forEach(
            (row, values) -> {
              Left slice = found.get(values[0]);
              int index = (int) values[1];
              int length =
                  slice == null
                      ? 0
                      : Math.min(blockBytes, slice.written().lengthBytes() - index * blockBytes);
              if (slice == null || length <= 0) {
                blocks.remove(row);
              } else {
                slice.note().blockRows.put(index, row);
                slice
                    .blocks()
                    .put(index, cells.inherit((int) values[BLOCK_CELL], sizeOf.applyAsInt(length)));
              }
            });
    cells.clearUnused();
    var open = new ArrayList<Commit>();
    commits
        .rows()
        .forEach((row, values) -> open.add(commitOf(row, values[0], values[1], values[2])));
    return new Inheritance(List.copyOf(found.values()), open);
  }

  /** One slice's rows. */
  public final class SliceNote {
    private final int row;
    private final long serial;
    private final Map<Integer, Integer> blockRows = new HashMap<>();
    private boolean ended;

    private SliceNote(int row, long serial) {
      this.row = row;
      this.serial = serial;
    }

    /** Higher for a slice that began later, also under another server. */
    public long serial() {
      return serial;
    }

    /** The block is in this cell now, with all the bytes that it had. */
    public synchronized void placed(int index, MemorySegment cell) {
      Integer known = blockRows.get(index);
      if (known == null) {
        blockRows.put(index, blocks.add(serial, index, cells.numberOf(cell)).orElseThrow());
      } else {
        blocks.set(known, BLOCK_CELL, cells.numberOf(cell));
      }
    }

    public synchronized void written(int lengthBytes, Instant modified) {
      slices.set(row, SLICE_MODIFIED, ChronoUnit.NANOS.between(Instant.EPOCH, modified));
      slices.set(row, SLICE_LENGTH, lengthBytes);
    }

    /** Before any block is sent under this id. */
    public synchronized void named(long sliceId) {
      if (!ended) {
        slices.set(row, SLICE_ID, sliceId);
      }
    }

    /** Before the block's cell is given back: it is stored, or its slice has ended. */
    public synchronized void released(int index) {
      blocks.remove(requireNonNull(blockRows.remove(index)));
    }

    /** It was committed, or never will be. */
    public synchronized void end() {
      if (!ended) {
        ended = true;
        slices.remove(row);
      }
    }
  }
}
