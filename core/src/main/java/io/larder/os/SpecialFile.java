package io.larder.os;

import io.larder.base.LarderException;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;

/**
 * The unlisted files at the top of a mount. A user's file of the same name hides one, so each also
 * has a reserved name, which is one byte longer than any file's name can be. The kernel passes such
 * a name on to a FUSE server, and the server resolves it without asking its back end.
 */
public enum SpecialFile {
  STATS(".stats"),
  CONTROL(".control");

  /** The volume format reserves the inode numbers from here on. */
  public static final long FIRST_INODE = 0x7FFFFFFF00000002L;

  private static final int RESERVED_NAME_BYTES = 256;

  private final String fileName;

  SpecialFile(String fileName) {
    this.fileName = fileName;
  }

  public String fileName() {
    return fileName;
  }

  public String reservedName() {
    return fileName + "-".repeat(RESERVED_NAME_BYTES - fileName.length());
  }

  /**
   * Returns the path at which a command can open this file. It throws if the mount has no such
   * file, so a command never mistakes a user's file for it.
   */
  public Path in(Path mountPoint) {
    Path reserved = mountPoint.resolve(reservedName());
    int result;
    try (var arena = Arena.ofConfined()) {
      result = Libc.callInt("access", arena.allocateFrom(reserved.toString()).address(), 0);
    }
    if (result != -Errno.ENAMETOOLONG) {
      Libc.check(result, "open " + mountPoint.resolve(fileName));
      return reserved;
    }
    if (MountTable.read().at(mountPoint).filter(mount -> !mount.root().equals("/")).isPresent()) {
      throw LarderException.unsupported(
          mountPoint
              + " shows a part of a mount, and so has no "
              + fileName
              + (this == STATS ? "; use the metrics of its mount pod" : ""));
    }
    // The servers of release 0.1.0 know only the ordinary name.
    Path plain = mountPoint.resolve(fileName);
    try {
      if ((Long) Files.getAttribute(plain, "unix:ino", LinkOption.NOFOLLOW_LINKS) < FIRST_INODE) {
        throw LarderException.unsupported(
            "the server of "
                + mountPoint
                + " is too old to be reached while the mount has a file named "
                + fileName
                + "; upgrade the mount");
      }
    } catch (IOException e) {
      throw LarderException.system("open " + plain, e);
    }
    return plain;
  }
}
