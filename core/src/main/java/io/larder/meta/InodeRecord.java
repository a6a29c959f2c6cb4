package io.larder.meta;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.inode.Attributes;
import io.larder.inode.FileType;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.List;

/** The stored form of an inode: its attributes, and the ids of its ACLs (0 for none). */
record InodeRecord(Attributes attributes, int accessAcl, int defaultAcl) {
  private static final int MIN_BYTES = 63;
  private static final int WRITTEN_BYTES = 72;

  /** In the order of the format's type numbers, from 1. */
  private static final List<FileType> TYPES =
      List.of(
          FileType.FILE,
          FileType.DIRECTORY,
          FileType.SYMLINK,
          FileType.FIFO,
          FileType.BLOCK_DEVICE,
          FileType.CHARACTER_DEVICE,
          FileType.SOCKET);

  static InodeRecord decode(long inode, byte[] stored) {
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
    return in.remaining() >= 8
        ? new InodeRecord(attributes, in.getInt(), in.getInt())
        : new InodeRecord(attributes, 0, 0);
  }

  private static Instant time(ByteBuffer in) {
    long seconds =
        Math.clamp(in.getLong(), Instant.MIN.getEpochSecond(), Instant.MAX.getEpochSecond());
    return Instant.ofEpochSecond(seconds, Math.clamp(in.getInt(), 0, 999_999_999));
  }

  /** An empty directory that belongs to root and lies in the volume's root. */
  static byte[] newTopDirectory(int mode, Instant now) {
    ByteBuffer out = ByteBuffer.allocate(WRITTEN_BYTES).put((byte) 0);
    out.putShort((short) ((TYPES.indexOf(FileType.DIRECTORY) + 1) << 12 | mode))
        .putInt(0)
        .putInt(0);
    for (int time = 0; time < 3; time++) {
      out.putLong(now.getEpochSecond()).putInt(now.getNano());
    }
    return out.putInt(2).putLong(4096).putInt(0).putLong(Metadata.ROOT).array();
  }
}
