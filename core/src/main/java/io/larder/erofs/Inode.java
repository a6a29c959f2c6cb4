package io.larder.erofs;

import io.larder.base.LarderException;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.nio.ByteBuffer;
import java.time.Instant;

/**
 * An inode, and where its content lies. The content is a <em>body</em> in consecutive blocks,
 * followed by a <em>tail</em> of less than a block, which lies right behind the inode. Either may
 * be empty.
 *
 * @param serial a number of the writer's choice, which Linux ignores
 */
public record Inode(
    long address,
    FileType type,
    int mode,
    int uid,
    int gid,
    Instant modified,
    int links,
    int device,
    int serial,
    long bodyAddress,
    long bodyBytes,
    long tailAddress,
    int tailBytes) {
  /** Inodes are aligned to this length, and numbered in these units. */
  public static final int SLOT_BYTES = 32;

  /** The length of the extended form, which is the only one that is written. */
  public static final int BYTES = 64;

  public static final int MAX_LINK_TARGET_BYTES = 4095;

  private static final int EXTENDED = 1;
  private static final int PLAIN = 0;
  private static final int WITH_TAIL = 2 << 1;
  private static final int PERMISSIONS = 07777;
  private static final int XATTR_HEADER_BYTES = 12;

  private static final int XATTRS_AT = 2;
  private static final int MODE_AT = 4;
  private static final int LENGTH_AT = 8;
  private static final int BLOCK_OR_DEVICE_AT = 16;
  private static final int SERIAL_AT = 20;
  private static final int UID_AT = 24;
  private static final int GID_AT = 28;
  private static final int SECONDS_AT = 32;
  private static final int NANOS_AT = 40;
  private static final int LINKS_AT = 44;

  private static final int COMPACT_LINKS_AT = 6;
  private static final int COMPACT_SECONDS_AT = 12;
  private static final int COMPACT_GID_AT = 26;

  /** The bytes of the content from {@code offset} on, which lie together at {@code address}. */
  public record Range(long offset, long address, long lengthBytes) {}

  public long lengthBytes() {
    return bodyBytes + tailBytes;
  }

  /** Returns the body or the tail from this offset of the content, which must be within it. */
  public Range rangeAt(long offset) {
    return offset < bodyBytes
        ? new Range(offset, bodyAddress + offset, bodyBytes - offset)
        : new Range(offset, tailAddress + offset - bodyBytes, lengthBytes() - offset);
  }

  static Inode read(ImageBytes image, Superblock superblock, long address) {
    int format = Short.toUnsignedInt(image.read(address, SLOT_BYTES).getShort(0));
    int layout = format & ~EXTENDED;
    if (layout != PLAIN && layout != WITH_TAIL) {
      throw LarderException.unsupported(
          "the image's inode at byte " + address + " is compressed, chunked or damaged");
    }
    boolean isExtended = (format & EXTENDED) != 0;
    ByteBuffer in = image.read(address, isExtended ? BYTES : SLOT_BYTES);
    int mode = Short.toUnsignedInt(in.getShort(MODE_AT));
    FileType type = FileType.ofMode(mode);
    boolean hasContent =
        type == FileType.FILE || type == FileType.DIRECTORY || type == FileType.SYMLINK;
    long length =
        !hasContent
            ? 0
            : isExtended ? in.getLong(LENGTH_AT) : Integer.toUnsignedLong(in.getInt(LENGTH_AT));
    if (type.modeBits() != (mode & ~PERMISSIONS) || length < 0) {
      throw Erofs.damaged("the inode at byte " + address + " has no valid type and length");
    }

    int xattrUnits = Short.toUnsignedInt(in.getShort(XATTRS_AT));
    int tailBytes =
        layout == WITH_TAIL && length > 0 ? (int) (length - Erofs.roundDown(length - 1)) : 0;
    var inode =
        new Inode(
            address,
            type,
            mode & PERMISSIONS,
            isExtended ? in.getInt(UID_AT) : Short.toUnsignedInt(in.getShort(UID_AT)),
            isExtended ? in.getInt(GID_AT) : Short.toUnsignedInt(in.getShort(COMPACT_GID_AT)),
            isExtended
                ? Attributes.clampedTime(in.getLong(SECONDS_AT), in.getInt(NANOS_AT))
                : after(superblock.built(), Integer.toUnsignedLong(in.getInt(COMPACT_SECONDS_AT))),
            isExtended ? in.getInt(LINKS_AT) : Short.toUnsignedInt(in.getShort(COMPACT_LINKS_AT)),
            hasContent ? 0 : in.getInt(BLOCK_OR_DEVICE_AT),
            in.getInt(SERIAL_AT),
            length == tailBytes
                ? 0
                : Integer.toUnsignedLong(in.getInt(BLOCK_OR_DEVICE_AT)) * Erofs.BLOCK_BYTES,
            length - tailBytes,
            address
                + in.capacity()
                + (xattrUnits == 0 ? 0 : XATTR_HEADER_BYTES + 4L * (xattrUnits - 1)),
            tailBytes);
    inode.checkContent(image);
    return inode;
  }

  private static Instant after(Instant time, long seconds) {
    return Attributes.clampedTime(time.getEpochSecond() + seconds, time.getNano());
  }

  private void checkContent(ImageBytes image) {
    if (!image.contains(bodyAddress, bodyBytes)
        || !image.contains(tailAddress, tailBytes)
        || tailAddress % Erofs.BLOCK_BYTES + tailBytes > Erofs.BLOCK_BYTES) {
      throw Erofs.damaged("the content of the inode at byte " + address + " is out of bounds");
    } else if (type == FileType.SYMLINK
        && (lengthBytes() == 0 || lengthBytes() > MAX_LINK_TARGET_BYTES)) {
      throw Erofs.damaged("the symbolic link at byte " + address + " has a wrong length");
    }
  }

  /** Returns the extended form, without the tail. */
  public ByteBuffer encode() {
    return Erofs.buffer(BYTES)
        .putShort(0, (short) (EXTENDED | (tailBytes > 0 ? WITH_TAIL : PLAIN)))
        .putShort(MODE_AT, (short) (type.modeBits() | mode))
        .putLong(LENGTH_AT, lengthBytes())
        .putInt(
            BLOCK_OR_DEVICE_AT, bodyBytes > 0 ? (int) (bodyAddress / Erofs.BLOCK_BYTES) : device)
        .putInt(SERIAL_AT, serial)
        .putInt(UID_AT, uid)
        .putInt(GID_AT, gid)
        .putLong(SECONDS_AT, modified.getEpochSecond())
        .putInt(NANOS_AT, modified.getNano())
        .putInt(LINKS_AT, links);
  }
}
