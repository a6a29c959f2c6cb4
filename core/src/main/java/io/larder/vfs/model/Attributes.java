package io.larder.vfs.model;

import io.larder.base.Hashing;
import java.time.Instant;

/**
 * What {@code stat} shows of an inode.
 *
 * @param mode the permission bits, without the type
 * @param parent the inode of the directory that holds it; 0 if it has several links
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

  /** The nearest time that Java has. */
  public static Instant time(long seconds, long nanos) {
    return Instant.ofEpochSecond(
        Math.clamp(seconds, Instant.MIN.getEpochSecond(), Instant.MAX.getEpochSecond()),
        Math.clamp(nanos, 0, 999_999_999));
  }

  /**
   * A number that is never 0, and differs whenever the contents may. It covers the change time
   * because a program can put the modification time back.
   */
  public long version() {
    long hash = Hashing.mix(Hashing.mix(0, inode), lengthBytes);
    hash = Hashing.mix(Hashing.mix(hash, modified.getEpochSecond()), modified.getNano());
    return Hashing.mix(Hashing.mix(hash, changed.getEpochSecond()), changed.getNano()) | 1;
  }
}
