package io.larder.vfs.write;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.util.Objects.requireNonNull;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.recovery.WriteLog;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.SliceWriter;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * Written bytes that lie next to each other in one window, until they are part of their file.
 * Blocks are sent off as they fill, and the last one when the slice is sealed. All but {@link #id}
 * is guarded by the lock of its {@link FileWriter}.
 */
final class PendingSlice {
  private static final int GROWTH = 8;

  /** A block is in memory until it is stored, and is then known by its key. */
  static final class Block {
    final int index;
    int lengthBytes;
    @Nullable Buffer buffer;
    @Nullable BlockKey key;

    Block(int index) {
      this.index = index;
    }
  }

  private final Environment env;
  final long offset;
  final WriteLog.SliceNote note;
  final long startedNanos;
  long writtenNanos;
  Instant modified = Instant.EPOCH;

  /** Whether it will never be committed. */
  boolean dropped;

  /** Whether it may be part of its file, as after a commit that got no answer. */
  boolean maybeCommitted;

  private final int blockBytes;
  private final List<Block> blocks = new ArrayList<>();
  private final Object naming = new Object();
  private volatile long id;
  private int lengthBytes;
  private int sent;
  private int returned;
  private boolean sealed;

  PendingSlice(Environment env, long offset, WriteLog.SliceNote note, int blockBytes) {
    this.env = env;
    this.startedNanos = env.nanoTime();
    this.offset = offset;
    this.note = note;
    this.blockBytes = blockBytes;
  }

  /**
   * One that a predecessor had. It is sealed, and its blocks in memory count as sent, but for a
   * part of an object that has yet to fill.
   */
  PendingSlice(Environment env, WriteLog.Left left, SliceWriter sink, WriteBuffers memory) {
    this(env, left.written().fileOffset(), left.note(), sink.blockBytes());
    id = left.written().sliceId();
    lengthBytes = left.written().lengthBytes();
    modified = left.modified();
    sealed = true;
    for (; (long) sent * blockBytes < lengthBytes; sent++) {
      var block = new Block(sent);
      block.lengthBytes = Math.min(blockBytes, lengthBytes - sent * blockBytes);
      MemorySegment cell = left.blocks().get(sent);
      if (cell == null) {
        block.key = sink.keyOf(id, sent, block.lengthBytes);
        returned++;
      } else {
        block.buffer = memory.inherit(cell, block.lengthBytes);
      }
      blocks.add(block);
    }
    if (!sink.uploadPolicy().allowsEarlySealing()
        && blocks.getLast().buffer != null
        && blocks.getLast().lengthBytes < blockBytes) {
      sealed = false;
      sent--;
    }
  }

  List<Block> unstoredBlocks() {
    return blocks.stream().limit(sent).filter(block -> block.buffer != null).toList();
  }

  /** Asks for an id the first time, which may wait for the network. */
  long id(SliceWriter sink) {
    synchronized (naming) {
      if (id == 0) {
        id = sink.newSlice();
        note.named(id);
      }
      return id;
    }
  }

  /** Its id is 0 if no block was ever sent. */
  UploadedSlice written() {
    return new UploadedSlice(offset, id, lengthBytes);
  }

  long end() {
    return offset + lengthBytes;
  }

  boolean isSealed() {
    return sealed;
  }

  /** Whether no upload of it is under way or will begin. */
  boolean isSettled() {
    return sealed && returned == sent;
  }

  boolean overlaps(long from, long until) {
    return from < end() && until > offset;
  }

  boolean takes(long at) {
    return !sealed
        && at >= offset + (long) sent * blockBytes
        && at <= end()
        && at / ChunkLayout.WINDOW_BYTES == offset / ChunkLayout.WINDOW_BYTES;
  }

  /**
   * Takes what fits in the block at that offset. Returns how much, which is 0 for lack of memory.
   */
  int put(long at, MemorySegment data, WriteBuffers memory) {
    Block block = sent < blocks.size() ? blocks.getLast() : new Block(sent);
    int position = (int) (at - offset) % blockBytes;
    int count = (int) Math.min(data.byteSize(), blockBytes - position);
    Buffer buffer = block.buffer;
    if (buffer == null || buffer.bytes().byteSize() < position + count) {
      // Most files are small, and one that has filled a block will most likely fill the next.
      int wanted =
          sent > 0
              ? blockBytes
              : BufferPool.roundUp(Math.max(position + count, GROWTH * block.lengthBytes));
      Buffer larger = memory.tryTake(Math.min(wanted, blockBytes));
      if (larger == null) {
        return 0;
      } else if (buffer == null) {
        blocks.add(block);
        note.placed(block.index, larger.bytes());
      } else {
        larger.bytes().copyFrom(buffer.bytes().asSlice(0, block.lengthBytes));
        note.placed(block.index, larger.bytes());
        buffer.close();
      }
      buffer = larger;
      block.buffer = larger;
    }
    MemorySegment.copy(data, 0, buffer.bytes(), position, count);
    block.lengthBytes = Math.max(block.lengthBytes, position + count);
    lengthBytes = sent * blockBytes + block.lengthBytes;
    writtenNanos = env.nanoTime();
    modified = env.now();
    note.written(lengthBytes, modified);
    return count;
  }

  void seal() {
    sealed = true;
  }

  /** The block that is to be uploaded now, if any. It must come back to {@link #settle}. */
  @Nullable Block takeFinished() {
    return sent < blocks.size() && (sealed || blocks.getLast().lengthBytes == blockBytes)
        ? blocks.get(sent++)
        : null;
  }

  /** {@code key} is null if the block was not stored. */
  void settle(Block block, @Nullable BlockKey key) {
    note.released(block.index);
    requireNonNull(block.buffer).close();
    block.buffer = null;
    block.key = key;
    returned++;
  }

  /**
   * The places of its bytes in a range of the file. Those in memory are copied, as they may change.
   */
  void collect(long from, long until, List<Patch> patches) {
    for (Block block : blocks) {
      long start = offset + (long) block.index * blockBytes;
      long first = Math.max(from, start);
      int count = (int) (Math.min(until, start + block.lengthBytes) - first);
      if (count > 0 && block.buffer != null) {
        patches.add(
            new Patch.InMemory(
                first,
                MemorySegment.ofArray(
                    block.buffer.bytes().asSlice(first - start, count).toArray(JAVA_BYTE))));
      } else if (count > 0) {
        patches.add(
            new Patch.Stored(
                new Extent(first, count, requireNonNull(block.key), (int) (first - start))));
      }
    }
  }
}
