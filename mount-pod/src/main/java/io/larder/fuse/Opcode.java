package io.larder.fuse;

/** The kernel's numbers for the requests that get an answer other than ENOSYS. */
final class Opcode {
  static final int LOOKUP = 1;
  static final int FORGET = 2;
  static final int GETATTR = 3;
  static final int READLINK = 5;
  static final int OPEN = 14;
  static final int READ = 15;
  static final int STATFS = 17;
  static final int RELEASE = 18;
  static final int GETXATTR = 22;
  static final int LISTXATTR = 23;
  static final int INIT = 26;
  static final int OPENDIR = 27;
  static final int READDIR = 28;
  static final int RELEASEDIR = 29;
  static final int INTERRUPT = 36;
  static final int DESTROY = 38;
  static final int IOCTL = 39;
  static final int BATCH_FORGET = 42;
  static final int READDIRPLUS = 44;

  private Opcode() {}

  /**
   * SETATTR, SYMLINK to LINK, WRITE, SETXATTR, REMOVEXATTR, CREATE, FALLOCATE, RENAME2, TMPFILE.
   */
  static boolean writes(int opcode) {
    return switch (opcode) {
      case 4, 6, 8, 9, 10, 11, 12, 13, 16, 21, 24, 35, 43, 45, 51 -> true;
      default -> false;
    };
  }
}
