package io.larder.sealed;

import io.larder.base.Hashing;
import io.larder.erofs.Erofs;
import io.larder.vfs.model.FileType;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;
import java.security.MessageDigest;
import java.time.Instant;

/**
 * A row of an image's piece table, which describes up to {@link #MAX_BYTES} of one file. Each inode
 * has at least one row, and its serial is the number of its first. Only the rows of regular files
 * have a length.
 *
 * @param stamp the state of the source in which these bytes were read
 * @param address where the bytes lie in the image
 */
@SuppressWarnings("ArrayRecordComponent") // Rows are never compared as a whole.
public record Piece(byte[] sha256, Stamp stamp, long address, int lengthBytes) {
  public static final int MAX_BYTES = 4 << 20;
  public static final int ROW_BYTES = 64;
  public static final int HASH_BYTES = 32;

  /**
   * A hash of what identifies one state of a source's file, such as its inode and its times. Equal
   * stamps mean equal bytes, so a new version need not read the file again.
   */
  public record Stamp(long high, long low) {
    /** The stamp of a file whose state cannot be identified. It matches no other. */
    public static final Stamp NONE = new Stamp(0, 0);

    public static Stamp of(String identity, long lengthBytes, Instant... times) {
      var state = new StringBuilder().append(lengthBytes);
      for (Instant time : times) {
        state.append(' ').append(time.getEpochSecond()).append('.').append(time.getNano());
      }
      ByteBuffer hash = ByteBuffer.wrap(Hashing.sha256(state + "/" + identity));
      return new Stamp(hash.getLong(), hash.getLong());
    }

    /** Returns the stamp of a file's piece, given that of the file. */
    public Stamp ofPiece(long index) {
      return new Stamp(high, low + index);
    }
  }

  /** Returns the number of rows that an inode has. */
  public static long rowsOf(FileType type, long lengthBytes) {
    return type == FileType.FILE ? Math.max(1, Math.ceilDiv(lengthBytes, MAX_BYTES)) : 1;
  }

  public static byte[] hashOf(MemorySegment bytes) {
    MessageDigest digest = Hashing.newSha256();
    digest.update(bytes.asByteBuffer());
    return digest.digest();
  }

  public static Piece decode(ByteBuffer row) {
    ByteBuffer in = row.slice().order(ByteOrder.LITTLE_ENDIAN);
    byte[] sha256 = new byte[HASH_BYTES];
    in.get(sha256);
    return new Piece(sha256, new Stamp(in.getLong(), in.getLong()), in.getLong(), in.getInt());
  }

  public ByteBuffer encode() {
    return Erofs.buffer(ROW_BYTES)
        .put(sha256)
        .putLong(stamp.high())
        .putLong(stamp.low())
        .putLong(address)
        .putInt(lengthBytes)
        .clear();
  }
}
