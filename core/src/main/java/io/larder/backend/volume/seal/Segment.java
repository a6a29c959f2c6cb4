package io.larder.backend.volume.seal;

import io.larder.erofs.Erofs;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.BitSet;
import java.util.List;

/**
 * A range of the image that is written in one step. It consists of metadata, which is copied in as
 * it is produced, and of pieces of files, which are read later.
 */
final class Segment implements AutoCloseable {
  /** Half a chunk, so that a chunk has too few records for a JuiceFS client to compact it. */
  static final int MAX_BYTES = 32 << 20;

  private static final int MAX_PARTS = 16_384;

  /**
   * A piece of a file, and its place in the image.
   *
   * @param entry the file in the {@link SourceTree}
   * @param row its row in the piece table
   */
  record Part(int entry, long fileOffset, long row, long address, int lengthBytes) {
    /** A tail shares its block with inodes. Any other part has its blocks to itself. */
    boolean isTail() {
      return address % Erofs.BLOCK_BYTES != 0;
    }

    long end() {
      return address + lengthBytes;
    }
  }

  private final long start;
  private final Buffer buffer;
  private final List<Part> parts = new ArrayList<>();
  private final BitSet metadataBlocks = new BitSet();
  private long end;

  /** Takes ownership of the buffer. */
  Segment(long start, Buffer buffer) {
    this.start = start;
    this.end = start;
    this.buffer = buffer;
  }

  long start() {
    return start;
  }

  /** This is always the end of a block. */
  long end() {
    return end;
  }

  /** Returns whether the range belongs here. A block is never divided between two segments. */
  boolean accepts(long address, long lengthBytes) {
    return address < end
        || (address + lengthBytes <= start + MAX_BYTES && parts.size() < MAX_PARTS);
  }

  void put(long address, ByteBuffer bytes) {
    long until = address + bytes.remaining();
    for (long block = Erofs.roundDown(address); block < until; block += Erofs.BLOCK_BYTES) {
      if (!metadataBlocks.get(blockOf(block))) {
        metadataBlocks.set(blockOf(block));
        bytes(block, Erofs.BLOCK_BYTES).fill((byte) 0);
      }
    }
    bytes(address, bytes.remaining()).copyFrom(MemorySegment.ofBuffer(bytes));
    end = Math.max(end, Erofs.roundUp(until));
  }

  void add(Part part) {
    parts.add(part);
    end = Math.max(end, Erofs.roundUp(part.end()));
  }

  List<Part> parts() {
    return parts;
  }

  /** Returns the number of an address's block, counted from the start of the segment. */
  int blockOf(long address) {
    return (int) ((address - start) / Erofs.BLOCK_BYTES);
  }

  BitSet metadataBlocks() {
    return (BitSet) metadataBlocks.clone();
  }

  MemorySegment bytes(long address, long lengthBytes) {
    return buffer.bytes().asSlice(address - start, lengthBytes);
  }

  MemorySegment bytesOf(Part part) {
    return bytes(part.address(), part.lengthBytes());
  }

  @Override
  public void close() {
    buffer.close();
  }
}
