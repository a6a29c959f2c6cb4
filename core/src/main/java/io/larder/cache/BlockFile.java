package io.larder.cache;

import io.larder.base.FileIo;
import io.larder.cache.disk.CheckedRead;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.channels.WritableByteChannel;
import java.nio.file.Path;

/**
 * An open block file, which holds the block's bytes followed by their {@link Checksums}. The data
 * comes first so that it is page-aligned. The cache and writeback staging both use this format.
 */
public final class BlockFile implements OpenBlock {
  /** The read succeeded, but the file has the wrong length or the wrong bytes. */
  public static final class DamagedException extends IOException {
    public DamagedException(String message) {
      super(message);
    }
  }

  private final BlockKey key;
  private final FileChannel file;

  private BlockFile(BlockKey key, FileChannel file) {
    this.key = key;
    this.file = file;
  }

  public static BlockFile open(BlockKey key, Path path) throws IOException {
    return new BlockFile(key, FileChannel.open(path));
  }

  public static long lengthOf(BlockKey key) {
    return (long) key.lengthBytes() + Checksums.tableBytes(key.lengthBytes());
  }

  /**
   * Returns the length of the block in a file of this length. It is the inverse of {@link
   * #lengthOf}.
   */
  public static int blockLengthOf(long fileBytes) {
    return (int)
        (fileBytes - Integer.BYTES * Math.ceilDiv(fileBytes, Checksums.SPAN_BYTES + Integer.BYTES));
  }

  public void checkLength() throws IOException {
    if (file.size() != lengthOf(key)) {
      throw new DamagedException("it has the wrong length");
    }
  }

  /** Reads a range of the block, and verifies its checksums. */
  public void read(int offset, MemorySegment into) throws IOException {
    CheckedRead.read(this::fill, key, offset, into);
  }

  @Override
  public byte[] checksums(int offset, int lengthBytes) throws IOException {
    return CheckedRead.checksums(this::fill, key, offset, lengthBytes);
  }

  @Override
  public int send(int offset, int lengthBytes, WritableByteChannel to) throws IOException {
    int sent = (int) file.transferTo(offset, lengthBytes, to);
    if (sent == 0) {
      checkLength();
    }
    return sent;
  }

  private void fill(long position, MemorySegment into) throws IOException {
    if (!FileIo.readFully(file, position, into.asByteBuffer())) {
      throw new DamagedException("it is cut short");
    }
  }

  @Override
  public void close() {
    try {
      file.close();
    } catch (IOException _) {
      // Nothing was written, so nothing can be lost.
    }
  }
}
