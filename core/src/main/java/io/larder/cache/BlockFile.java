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
  private final long dataOffset;
  private final FileChannel checksumFile;
  private final long checksumsOffset;

  private BlockFile(
      BlockKey key,
      FileChannel file,
      long dataOffset,
      FileChannel checksumFile,
      long checksumsOffset) {
    this.key = key;
    this.file = file;
    this.dataOffset = dataOffset;
    this.checksumFile = checksumFile;
    this.checksumsOffset = checksumsOffset;
  }

  public static BlockFile open(BlockKey key, Path path) throws IOException {
    FileChannel file = FileChannel.open(path);
    return new BlockFile(key, file, 0, file, key.lengthBytes());
  }

  /** Opens a block that lies in a resident file, whose checksums are in a file of their own. */
  public static BlockFile within(
      BlockKey key, Path data, long dataOffset, Path checksums, long checksumsOffset)
      throws IOException {
    FileChannel file = FileChannel.open(data);
    try {
      return new BlockFile(key, file, dataOffset, FileChannel.open(checksums), checksumsOffset);
    } catch (IOException e) {
      file.close();
      throw e;
    }
  }

  public static long lengthOf(BlockKey key) {
    return lengthOf(key.lengthBytes());
  }

  /** Returns the length of a block of this many bytes together with its checksums. */
  public static long lengthOf(int blockBytes) {
    return (long) blockBytes + Checksums.tableBytes(blockBytes);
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
    if (file.equals(checksumFile)
        ? file.size() != lengthOf(key)
        : file.size() < dataOffset + key.lengthBytes()) {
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
    int sent = (int) file.transferTo(dataOffset + offset, lengthBytes, to);
    if (sent == 0) {
      checkLength();
    }
    return sent;
  }

  private void fill(long position, MemorySegment into) throws IOException {
    boolean isData = position < key.lengthBytes();
    long at = isData ? dataOffset + position : checksumsOffset + position - key.lengthBytes();
    if (!FileIo.readFully(isData ? file : checksumFile, at, into.asByteBuffer())) {
      throw new DamagedException("it is cut short");
    }
  }

  @Override
  public void close() {
    try (checksumFile) {
      file.close();
    } catch (IOException _) {
      // Nothing was written, so nothing can be lost.
    }
  }
}
