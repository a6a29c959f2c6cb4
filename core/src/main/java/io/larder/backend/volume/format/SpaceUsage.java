package io.larder.backend.volume.format;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.util.List;

/**
 * Usage as directory statistics and quotas count it.
 *
 * @param lengthBytes the total length of the regular files
 * @param spaceBytes the space, with each inode rounded up to a multiple of 4 KiB
 */
public record SpaceUsage(long lengthBytes, long spaceBytes, long inodes) {
  public static final SpaceUsage ZERO = new SpaceUsage(0, 0, 0);

  private static final int UNIT_BYTES = 4096;

  /** Returns the usage of one inode, or of one link to it. */
  public static SpaceUsage of(Attributes node) {
    long length = node.type() == FileType.FILE ? node.lengthBytes() : 0;
    return new SpaceUsage(length, Math.max(1, Math.ceilDiv(length, UNIT_BYTES)) * UNIT_BYTES, 1);
  }

  public SpaceUsage plus(SpaceUsage other) {
    return new SpaceUsage(
        lengthBytes + other.lengthBytes, spaceBytes + other.spaceBytes, inodes + other.inodes);
  }

  public List<Long> amounts() {
    return List.of(lengthBytes, spaceBytes, inodes);
  }
}
