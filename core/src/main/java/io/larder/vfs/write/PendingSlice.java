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
 * Adjacent written bytes within one chunk, from the write until they are committed or dropped. Each
 * block is uploaded when it is full, and the last one when the slice is sealed. The lock of the
 * {@link FileWriter} guards everything except {@link #id}.
 */
final class PendingSlice {
  /** The factor by which the buffer of a slice's first block grows. */
  private static final int GROWTH = 8;

  /** One block of the slice. It has a buffer until it is stored, and a key afterwards. */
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
  final WriteLog.SliceEntry logEntry;
  final long startedNanos;
  long writtenNanos;
  Instant modified = Instant.EPOCH;

  /** Whether the slice will never be committed. */
  boolean dropped;

  /** Whether the slice may be part of its file, for example after a commit that got no response. */
  boolean maybeCommitted;

  private final int blockBytes;
  private final List<Block> blocks = new ArrayList<>();
  private final Object idLock = new Object();
  private volatile long id;
  private int lengthBytes;

  /** The number of blocks that were handed out for upload. */
  private int submittedBlocks;

  /** The number of those blocks whose upload has ended, successfully or not. */
  private int finishedBlocks;

  private boolean sealed;

  PendingSlice(Environment env, long offset, WriteLog.SliceEntry logEntry, int blockBytes) {
    this.env = env;
    this.startedNanos = env.nanoTime();
    this.offset = offset;
    this.logEntry = logEntry;
    this.blockBytes = blockBytes;
  }

  /**
   * Recovers a predecessor's slice. The slice is sealed, and the caller uploads its {@link
   * #unstoredBlocks}. But if the back end allows no early sealing and the last block is not full,
   * the slice stays open so that the block can fill.
   */
  PendingSlice(
      Environment env,
      WriteLog.RecoveredSlice recovered,
      SliceWriter slices,
      WriteBuffers buffers) {
    this(env, recovered.slice().fileOffset(), recovered.logEntry(), slices.blockBytes());
    id = recovered.slice().sliceId();
    lengthBytes = recovered.slice().lengthBytes();
    modified = recovered.modified();
    sealed = true;
    for (; (long) submittedBlocks * blockBytes < lengthBytes; submittedBlocks++) {
      var block = new Block(submittedBlocks);
      block.lengthBytes = Math.min(blockBytes, lengthBytes - submittedBlocks * blockBytes);
      MemorySegment cell = recovered.blocks().get(submittedBlocks);
      if (cell == null) {
        block.key = slices.keyOf(id, submittedBlocks, block.lengthBytes);
        finishedBlocks++;
      } else {
        block.buffer = buffers.recover(cell, block.lengthBytes);
      }
      blocks.add(block);
    }
    if (!slices.uploadPolicy().allowsEarlySealing()
        && blocks.getLast().buffer != null
        && blocks.getLast().lengthBytes < blockBytes) {
      sealed = false;
      submittedBlocks--;
    }
  }

  List<Block> unstoredBlocks() {
    return blocks.stream().limit(submittedBlocks).filter(block -> block.buffer != null).toList();
  }

  /** Returns the slice's id. The first call allocates it, and may wait for the network. */
  long id(SliceWriter slices) {
    synchronized (idLock) {
      if (id == 0) {
        id = slices.newSlice();
        logEntry.recordSliceId(id);
      }
      return id;
    }
  }

  /** Returns the slice as the back end knows it. The id is 0 if no block was ever uploaded. */
  UploadedSlice asUploaded() {
    return new UploadedSlice(offset, id, lengthBytes);
  }

  long end() {
    return offset + lengthBytes;
  }

  boolean isSealed() {
    return sealed;
  }

  /** Returns whether the slice is sealed and none of its blocks is still being uploaded. */
  boolean isUploadFinished() {
    return sealed && finishedBlocks == submittedBlocks;
  }

  boolean overlaps(long from, long until) {
    return from < end() && until > offset;
  }

  /**
   * Returns whether a write can begin at this file offset, which must be within or just after the
   * block that is being filled.
   */
  boolean accepts(long at) {
    return !sealed
        && at >= offset + (long) submittedBlocks * blockBytes
        && at <= end()
        && at / ChunkLayout.CHUNK_BYTES == offset / ChunkLayout.CHUNK_BYTES;
  }

  /**
   * Copies as much of the data as fits in the block at that offset. Returns the number of bytes
   * copied, which is 0 if there is no memory.
   */
  int put(long at, MemorySegment data, WriteBuffers buffers) {
    Block block = submittedBlocks < blocks.size() ? blocks.getLast() : new Block(submittedBlocks);
    int position = (int) (at - offset) % blockBytes;
    int count = (int) Math.min(data.byteSize(), blockBytes - position);
    Buffer buffer = block.buffer;
    if (buffer == null || buffer.bytes().byteSize() < position + count) {
      // Start with a small buffer, because most files are small. A file that has filled one block
      // will most likely fill the next.
      int wanted =
          submittedBlocks > 0
              ? blockBytes
              : BufferPool.roundUp(Math.max(position + count, GROWTH * block.lengthBytes));
      Buffer larger = buffers.tryTake(Math.min(wanted, blockBytes));
      if (larger == null) {
        return 0;
      } else if (buffer == null) {
        blocks.add(block);
        logEntry.recordBlock(block.index, larger.bytes());
      } else {
        larger.bytes().copyFrom(buffer.bytes().asSlice(0, block.lengthBytes));
        logEntry.recordBlock(block.index, larger.bytes());
        buffer.close();
      }
      buffer = larger;
      block.buffer = larger;
    }
    MemorySegment.copy(data, 0, buffer.bytes(), position, count);
    block.lengthBytes = Math.max(block.lengthBytes, position + count);
    lengthBytes = submittedBlocks * blockBytes + block.lengthBytes;
    writtenNanos = env.nanoTime();
    modified = env.now();
    logEntry.recordLength(lengthBytes, modified);
    return count;
  }

  void seal() {
    sealed = true;
  }

  /**
   * Returns the block to upload now, if any. The caller must later pass it to {@link
   * #finishUpload}.
   */
  @Nullable Block takeFinished() {
    return submittedBlocks < blocks.size() && (sealed || blocks.getLast().lengthBytes == blockBytes)
        ? blocks.get(submittedBlocks++)
        : null;
  }

  /** Frees a block's buffer after its upload. The key is null if the block was not stored. */
  void finishUpload(Block block, @Nullable BlockKey key) {
    logEntry.removeBlock(block.index);
    requireNonNull(block.buffer).close();
    block.buffer = null;
    block.key = key;
    finishedBlocks++;
  }

  /**
   * Adds a patch for each block that overlaps a range of the file. Bytes in memory are copied,
   * because they may change.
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
