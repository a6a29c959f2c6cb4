package io.larder.backend.volume.format;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.List;

/**
 * The stored form of an inode: its attributes, the ids of its ACLs (0 for none), flags and tier.
 */
public record InodeRecord(
    Attributes attributes, int accessAcl, int defaultAcl, int flags, int tier) {
  public static final int DIRECTORY_BYTES = 4096;
  private static final int IMMUTABLE = 1;
  private static final int MIN_BYTES = 63;
  private static final int PLAIN_BYTES = 72;
  private static final int ENTRY_BYTES = 9;

  /** The file types in the order of their stored numbers, which begin at 1. */
  private static final List<FileType> TYPES =
      List.of(
          FileType.FILE,
          FileType.DIRECTORY,
          FileType.SYMLINK,
          FileType.FIFO,
          FileType.BLOCK_DEVICE,
          FileType.CHARACTER_DEVICE,
          FileType.SOCKET);

  public static InodeRecord decode(long inode, byte[] stored) {
    int type = stored.length < MIN_BYTES ? 0 : (stored[1] & 0xff) >>> 4;
    if (type < 1 || type > TYPES.size()) {
      throw new LarderException(
          Reason.CORRUPT, "the attributes of inode " + inode + " are damaged");
    }
    ByteBuffer in = ByteBuffer.wrap(stored).position(1);
    var attributes =
        new Attributes(
            inode,
            TYPES.get(type - 1),
            in.getShort() & 07777,
            in.getInt(),
            in.getInt(),
            time(in),
            time(in),
            time(in),
            in.getInt(),
            in.getLong(),
            in.getInt(),
            in.remaining() >= 8 ? in.getLong() : 0);
    boolean hasAcls = in.remaining() >= 8;
    return new InodeRecord(
        attributes,
        hasAcls ? in.getInt() : 0,
        hasAcls ? in.getInt() : 0,
        stored[0] & 0xff,
        in.hasRemaining() ? in.get() & 0xff : 0);
  }

  private static Instant time(ByteBuffer in) {
    return Attributes.clampedTime(in.getLong(), in.getInt());
  }

  public byte[] encode() {
    boolean hasAcls = accessAcl != 0 || defaultAcl != 0;
    ByteBuffer out =
        ByteBuffer.allocate(PLAIN_BYTES + (hasAcls ? 8 : 0) + (tier != 0 ? 1 : 0))
            .put((byte) flags)
            .putShort((short) (numberOf(attributes.type()) << 12 | attributes.mode()))
            .putInt(attributes.uid())
            .putInt(attributes.gid())
            .put(encode(attributes.accessed()))
            .put(encode(attributes.modified()))
            .put(encode(attributes.changed()))
            .putInt(attributes.links())
            .putLong(attributes.lengthBytes())
            .putInt(attributes.device())
            .putLong(attributes.parent());
    if (hasAcls) {
      out.putInt(accessAcl).putInt(defaultAcl);
    }
    return out.put((byte) tier).array();
  }

  public static byte[] encode(Instant time) {
    return ByteBuffer.allocate(12).putLong(time.getEpochSecond()).putInt(time.getNano()).array();
  }

  /** Returns whether the node has the flag that {@code chattr +i} sets in JuiceFS. */
  public boolean isImmutable() {
    return (flags & IMMUTABLE) != 0;
  }

  public static int numberOf(FileType type) {
    return TYPES.indexOf(type) + 1;
  }

  /** The value of a directory entry that names this inode. */
  public byte[] entry() {
    return ByteBuffer.allocate(ENTRY_BYTES)
        .put((byte) numberOf(attributes.type()))
        .putLong(attributes.inode())
        .array();
  }

  public static long inodeOfEntry(long directory, byte[] entry) {
    if (entry.length != ENTRY_BYTES) {
      throw new LarderException(
          Reason.CORRUPT, "an entry of directory " + directory + " is damaged");
    }
    return ByteBuffer.wrap(entry).getLong(1);
  }

  /**
   * Returns a copy with this link count and parent. The parent 0 means that the inode has several.
   */
  public InodeRecord linked(int links, long parent) {
    Attributes was = attributes;
    return new InodeRecord(
        new Attributes(
            was.inode(),
            was.type(),
            was.mode(),
            was.uid(),
            was.gid(),
            was.accessed(),
            was.modified(),
            was.changed(),
            links,
            was.lengthBytes(),
            was.device(),
            parent),
        accessAcl,
        defaultAcl,
        flags,
        tier);
  }

  /** Returns an empty directory that is owned by root, and whose parent is the volume's root. */
  public static InodeRecord newTopDirectory(long inode, int mode, Instant now) {
    return new InodeRecord(
        new Attributes(
            inode,
            FileType.DIRECTORY,
            mode,
            0,
            0,
            now,
            now,
            now,
            2,
            DIRECTORY_BYTES,
            0,
            VolumeTree.ROOT),
        0,
        0,
        0,
        0);
  }
}
