package io.larder.backend.bucket.scratch;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import io.larder.os.FileRegion;
import io.larder.os.Posix;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.Arrays;
import java.util.BitSet;
import java.util.function.Consumer;
import java.util.stream.IntStream;

/**
 * Some blocks of one file, at their own offsets in a sparse local file. A block is <em>clean</em>
 * if it is a copy of what the bucket has, in the stored object or in an uploaded part, and
 * <em>dirty</em> if not.
 *
 * <p>The local file begins with a map that has one byte for each block. The server may die at any
 * step, so a block is marked as present only after its bytes are written, and as dirty before they
 * change. Blocks are always written whole, so a short read shows that the file was damaged.
 *
 * <p>Several threads may use it, but not to change the same block.
 */
public final class ScratchFile {
  /** The map lies before this offset, and ends with the header. */
  static final long DATA_AT = 64 * Units.MIB;

  private static final int HEADER_BYTES = 128;
  private static final long HEADER_AT = DATA_AT - HEADER_BYTES;
  private static final long PAGE_COUNT_AT = HEADER_AT - Integer.BYTES;
  private static final int MAP_PAGE_BYTES = 4096;

  private static final byte ABSENT = 0;
  private static final byte CLEAN = 1;
  private static final byte DIRTY = 2;
  private static final MemorySegment ZEROS = Arena.global().allocate(ScratchSpace.BLOCK_BYTES);

  private final ScratchSpace space;
  private final ScratchArea area;
  private final ScratchArea.Storage storage;
  private final int blockBytes;
  private final BitSet present = new BitSet();
  private final BitSet dirty = new BitSet();
  private final Object mapGrowth = new Object();
  private long usedBytes;

  /** How many pages of the map are in use, and so must be read by a successor. */
  private int mapPages;

  /** The calls in progress. The storage is deleted only after the last, even if the disk hangs. */
  private int users;

  private boolean isDeleted;

  ScratchFile(ScratchSpace space, ScratchArea area, ScratchArea.Storage storage, int blockBytes) {
    this.space = space;
    this.area = area;
    this.storage = storage;
    this.blockBytes = blockBytes;
  }

  private static byte[] headerOf(String name) {
    return Arrays.copyOf(("larder-scratch 1 " + name).getBytes(UTF_8), HEADER_BYTES);
  }

  void format(String name) {
    writeMap(HEADER_AT, headerOf(name));
  }

  /** Reads the map of a predecessor's file. */
  void recover(String name) throws IOException {
    if (!Arrays.equals(readMap(HEADER_AT, HEADER_BYTES), headerOf(name))) {
      throw new IOException("it has been overwritten");
    }
    int pages = ByteBuffer.wrap(readMap(PAGE_COUNT_AT, Integer.BYTES)).getInt();
    for (; mapPages < pages; mapPages++) {
      int first = mapPages * MAP_PAGE_BYTES;
      byte[] states = readMap(first, MAP_PAGE_BYTES);
      for (int at = 0; at < states.length; at++) {
        present.set(first + at, states[at] != ABSENT);
        dirty.set(first + at, states[at] == DIRTY);
      }
    }
    usedBytes = (long) present.cardinality() * blockBytes;
    space.count(area, usedBytes);
  }

  public String location() {
    return storage.location();
  }

  private int blockAt(long offset) {
    return Math.toIntExact(offset / blockBytes);
  }

  private int blockAfter(long end) {
    return Math.toIntExact(Math.ceilDiv(end, blockBytes));
  }

  /** Returns whether all blocks of the range are present. */
  public synchronized boolean has(long from, long until) {
    return present.get(blockAt(from), blockAfter(until)).cardinality()
        == blockAfter(until) - blockAt(from);
  }

  /** Returns whether any block of the range is dirty. */
  public synchronized boolean isDirty(long from, long until) {
    return !dirty.get(blockAt(from), blockAfter(until)).isEmpty();
  }

  /** Returns whether there is room for this many more bytes that the file could do without. */
  public boolean hasRoomForCopy(long bytes) {
    long own;
    synchronized (this) {
      own = usedBytes;
    }
    return space.hasRoomForCopy(area, own, bytes);
  }

  /** Reads from blocks that are present. */
  public void read(long offset, MemorySegment into) {
    use(() -> data(offset, into.byteSize()).read(into));
    // A block that was dropped in the meantime has been read as zeros.
    if (!has(offset, offset + into.byteSize())) {
      throw new LarderException(Reason.NO_SPACE, "the copy of an uploaded part had to make room");
    }
  }

  /** Lends the action a read-only view of blocks that are present. */
  public void withMapping(long offset, long lengthBytes, Consumer<MemorySegment> action) {
    use(
        () -> {
          long skipped = offset % Posix.pageBytes();
          MemorySegment mapping = data(offset - skipped, skipped + lengthBytes).map();
          try {
            action.accept(mapping.asSlice(skipped).asReadOnly());
          } finally {
            Posix.unmap(mapping);
          }
        });
  }

  /** Changes bytes. Where they cover a part of an absent block, the rest of it becomes zeros. */
  public void write(long offset, MemorySegment bytes) {
    use(
        () -> {
          for (int block = blockAt(offset);
              block < blockAfter(offset + bytes.byteSize());
              block++) {
            if (stateOf(block) == CLEAN) {
              mark(block, block + 1, DIRTY);
            }
          }
          put(offset, bytes, DIRTY);
        });
  }

  /**
   * Adds a copy of bytes that the bucket has. They must begin a block, and are padded with zeros.
   */
  public void keep(long offset, MemorySegment bytes) {
    use(() -> put(offset, bytes, CLEAN));
  }

  private synchronized byte stateOf(int block) {
    return dirty.get(block) ? DIRTY : present.get(block) ? CLEAN : ABSENT;
  }

  private void put(long offset, MemorySegment bytes, byte state) {
    long end = offset + bytes.byteSize();
    int first = blockAt(offset);
    int after = blockAfter(end);
    long addedBytes =
        blockBytes * IntStream.range(first, after).filter(at -> stateOf(at) == ABSENT).count();
    space.reserve(area, addedBytes);
    try {
      if (stateOf(first) == ABSENT) {
        writeData((long) first * blockBytes, ZEROS.asSlice(0, offset % blockBytes));
      }
      if (stateOf(after - 1) == ABSENT) {
        writeData(end, ZEROS.asSlice(0, (long) after * blockBytes - end));
      }
      writeData(offset, bytes);
      if (addedBytes > 0) {
        mark(first, after, state);
      }
    } finally {
      space.count(area, -addedBytes);
    }
  }

  /** Drops the blocks of a range, which must begin a block. */
  public void drop(long from, long until) {
    use(
        () -> {
          int first = blockAt(from);
          int after;
          synchronized (this) {
            after = (int) Math.min(present.length(), Math.ceilDiv(until, blockBytes));
          }
          if (first < after) {
            mark(first, after, ABSENT);
            data(from, (long) (after - first) * blockBytes).clear();
          }
        });
  }

  /** Makes everything from this offset on read as zeros, or be absent. */
  public void truncate(long lengthBytes) {
    long blockEnd = (long) blockAfter(lengthBytes) * blockBytes;
    drop(blockEnd, Long.MAX_VALUE);
    if (blockEnd > lengthBytes && has(lengthBytes, blockEnd)) {
      write(lengthBytes, ZEROS.asSlice(0, blockEnd - lengthBytes));
    }
  }

  private void mark(int first, int after, byte state) {
    // After a write has been given up on, its bytes may have come from a buffer that was reused.
    requireUndeleted();
    synchronized (mapGrowth) {
      int pages = Math.ceilDiv(after, MAP_PAGE_BYTES);
      if (pages > mapPages) {
        writeMap(PAGE_COUNT_AT, ByteBuffer.allocate(Integer.BYTES).putInt(pages).array());
        mapPages = pages;
      }
    }
    byte[] states = new byte[after - first];
    Arrays.fill(states, state);
    writeMap(first, states);
    synchronized (this) {
      long before = present.get(first, after).cardinality();
      long addedBytes = ((state == ABSENT ? 0 : states.length) - before) * blockBytes;
      present.set(first, after, state != ABSENT);
      dirty.set(first, after, state == DIRTY);
      usedBytes += addedBytes;
      space.count(area, addedBytes);
    }
  }

  private FileRegion data(long offset, long lengthBytes) {
    long maxBytes = storage.region().lengthBytes() - DATA_AT;
    if (offset + lengthBytes > maxBytes) {
      throw new LarderException(
          Reason.NO_SPACE,
          "without a cache disk, only the first "
              + Units.formatSize(maxBytes)
              + " of a file can be changed out of order");
    }
    return storage.region().slice(DATA_AT + offset, lengthBytes);
  }

  private void writeData(long offset, MemorySegment bytes) {
    space.beforeWrite();
    FileRegion region = data(offset, bytes.byteSize());
    for (long at = 0; at < bytes.byteSize(); at += FileIo.STREAM_STEP_BYTES) {
      long count = Math.min(FileIo.STREAM_STEP_BYTES, bytes.byteSize() - at);
      region.slice(at, count).write(bytes.asSlice(at, count));
    }
  }

  private void writeMap(long offset, byte[] bytes) {
    space.beforeWrite();
    try (var arena = Arena.ofConfined()) {
      storage.region().slice(offset, bytes.length).write(arena.allocateFrom(JAVA_BYTE, bytes));
    }
  }

  private byte[] readMap(long offset, int lengthBytes) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment bytes = arena.allocate(lengthBytes);
      storage.region().slice(offset, lengthBytes).read(bytes);
      return bytes.toArray(JAVA_BYTE);
    }
  }

  private void use(Runnable work) {
    synchronized (this) {
      requireUndeleted();
      users++;
    }
    try {
      work.run();
    } finally {
      leave();
    }
  }

  private synchronized void requireUndeleted() {
    if (isDeleted) {
      throw new LarderException(Reason.NOT_CACHED, "the scratch file " + location() + " is gone");
    }
  }

  private void leave() {
    long freedBytes;
    synchronized (this) {
      if (--users > 0 || !isDeleted) {
        return;
      }
      freedBytes = usedBytes;
    }
    storage.delete().run();
    space.count(area, -freedBytes);
  }

  /** Deletes the file, as soon as no call is using it. It may be called twice. */
  public void delete() {
    synchronized (this) {
      if (isDeleted) {
        return;
      }
      isDeleted = true;
      users++;
    }
    leave();
  }
}
