package io.larder.vfs.model;

import io.larder.base.Hashing;
import java.time.Instant;

/**
 * The attributes of an inode, as {@code stat} shows them.
 *
 * @param mode the permission bits, without the file type
 * @param parent the inode of the directory that contains this one; 0 if it has several links
 */
public record Attributes(
    long inode,
    FileType type,
    int mode,
    int uid,
    int gid,
    Instant accessed,
    Instant modified,
    Instant changed,
    int links,
    long lengthBytes,
    int device,
    long parent) {

  public Attributes withInode(long number) {
    return new Attributes(
        number,
        type,
        mode,
        uid,
        gid,
        accessed,
        modified,
        changed,
        links,
        lengthBytes,
        device,
        parent);
  }

  public Attributes withContents(long length, Instant written) {
    return new Attributes(
        inode, type, mode, uid, gid, accessed, written, changed, links, length, device, parent);
  }

  /** Converts a timestamp, and clamps it to the range of {@link Instant}. */
  public static Instant clampedTime(long seconds, long nanos) {
    return Instant.ofEpochSecond(
        Math.clamp(seconds, Instant.MIN.getEpochSecond(), Instant.MAX.getEpochSecond()),
        Math.clamp(nanos, 0, 999_999_999));
  }

  /**
   * Returns a number that changes whenever the contents may have changed, and is never 0. It
   * includes the change time, because a program can set the modification time back.
   */
  public long version() {
    long hash = Hashing.mix(Hashing.mix(0, inode), lengthBytes);
    hash = Hashing.mix(Hashing.mix(hash, modified.getEpochSecond()), modified.getNano());
    return Hashing.mix(Hashing.mix(hash, changed.getEpochSecond()), changed.getNano()) | 1;
  }
}
