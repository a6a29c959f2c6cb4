package io.larder.erofs;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.time.Instant;
import java.util.UUID;
import java.util.zip.CRC32C;

/**
 * The superblock, which lies in an image's first block.
 *
 * @param inodeArea the address from which inodes are numbered
 * @param built the time of the inodes that store none of their own
 * @param label the file system's name
 */
public record Superblock(
    long inodeArea,
    long rootAddress,
    long inodes,
    long lengthBytes,
    Instant built,
    UUID uuid,
    String label) {
  private static final int ADDRESS = 1024;
  private static final int MAGIC = 0xe0f5e1e2;
  private static final byte BLOCK_BITS = 12;
  private static final int HAS_CHECKSUM = 1;
  private static final int HAS_INODE_TIMES = 2;

  /** This incompatible feature concerns only compressed files, which are refused one by one. */
  private static final int PADS_COMPRESSED_DATA = 1;

  private static final int LABEL_BYTES = 16;

  private static final int CHECKSUM_AT = 4;
  private static final int COMPATIBLE_AT = 8;
  private static final int BLOCK_BITS_AT = 12;
  private static final int ROOT_AT = 14;
  private static final int INODES_AT = 16;
  private static final int SECONDS_AT = 24;
  private static final int NANOS_AT = 32;
  private static final int BLOCKS_AT = 36;
  private static final int INODE_AREA_AT = 40;
  private static final int UUID_AT = 48;
  private static final int LABEL_AT = 64;
  private static final int INCOMPATIBLE_AT = 80;

  static Superblock read(ImageBytes image) {
    ByteBuffer in =
        image.lengthBytes() < Erofs.BLOCK_BYTES
            ? null
            : image.read(ADDRESS, Erofs.BLOCK_BYTES - ADDRESS);
    if (in == null || in.getInt(0) != MAGIC) {
      throw new LarderException(Reason.CORRUPT, "it is not an EROFS image");
    } else if (in.get(BLOCK_BITS_AT) != BLOCK_BITS
        || (in.getInt(INCOMPATIBLE_AT) & ~PADS_COMPRESSED_DATA) != 0) {
      throw LarderException.unsupported(
          "Larder reads only uncompressed EROFS images with blocks of 4 KiB, and without chunks");
    } else if ((in.getInt(COMPATIBLE_AT) & HAS_CHECKSUM) != 0
        && in.getInt(CHECKSUM_AT) != checksumOf(in)) {
      throw Erofs.damaged("its superblock fails its checksum");
    }
    long lengthBytes = Integer.toUnsignedLong(in.getInt(BLOCKS_AT)) * Erofs.BLOCK_BYTES;
    if (lengthBytes > image.lengthBytes()) {
      throw Erofs.damaged(
          "it has only " + image.lengthBytes() + " of its " + lengthBytes + " bytes");
    }
    long inodeArea = Integer.toUnsignedLong(in.getInt(INODE_AREA_AT)) * Erofs.BLOCK_BYTES;
    byte[] label = new byte[LABEL_BYTES];
    in.get(LABEL_AT, label);
    return new Superblock(
        inodeArea,
        inodeArea + (long) Short.toUnsignedInt(in.getShort(ROOT_AT)) * Inode.SLOT_BYTES,
        in.getLong(INODES_AT),
        lengthBytes,
        Attributes.clampedTime(in.getLong(SECONDS_AT), in.getInt(NANOS_AT)),
        new UUID(
            Long.reverseBytes(in.getLong(UUID_AT)),
            Long.reverseBytes(in.getLong(UUID_AT + Long.BYTES))),
        new String(label, StandardCharsets.ISO_8859_1).replace("\0", ""));
  }

  /** Returns the image's whole first block. */
  public ByteBuffer encode() {
    ByteBuffer block = Erofs.buffer(Erofs.BLOCK_BYTES);
    ByteBuffer out = block.slice(ADDRESS, Erofs.BLOCK_BYTES - ADDRESS).order(block.order());
    out.putInt(0, MAGIC)
        .putInt(COMPATIBLE_AT, HAS_CHECKSUM | HAS_INODE_TIMES)
        .put(BLOCK_BITS_AT, BLOCK_BITS)
        .putShort(ROOT_AT, (short) ((rootAddress - inodeArea) / Inode.SLOT_BYTES))
        .putLong(INODES_AT, inodes)
        .putLong(SECONDS_AT, built.getEpochSecond())
        .putInt(NANOS_AT, built.getNano())
        .putInt(BLOCKS_AT, (int) (lengthBytes / Erofs.BLOCK_BYTES))
        .putInt(INODE_AREA_AT, (int) (inodeArea / Erofs.BLOCK_BYTES))
        .putLong(UUID_AT, Long.reverseBytes(uuid.getMostSignificantBits()))
        .putLong(UUID_AT + Long.BYTES, Long.reverseBytes(uuid.getLeastSignificantBits()))
        .put(LABEL_AT, label.getBytes(StandardCharsets.ISO_8859_1));
    out.putInt(CHECKSUM_AT, checksumOf(out));
    return block;
  }

  /**
   * The CRC-32C of the rest of the block, with zeros in its own place, and not inverted at the end.
   */
  private static int checksumOf(ByteBuffer superblock) {
    var crc = new CRC32C();
    crc.update(
        Erofs.buffer(superblock.capacity())
            .put(superblock.duplicate())
            .putInt(CHECKSUM_AT, 0)
            .flip());
    return ~(int) crc.getValue();
  }
}
