package io.larder.fuse;

/** The kernel's numbers for its requests. */
final class Opcode {
  static final int LOOKUP = 1;
  static final int FORGET = 2;
  static final int GETATTR = 3;
  static final int SETATTR = 4;
  static final int READLINK = 5;
  static final int SYMLINK = 6;
  static final int MKNOD = 8;
  static final int MKDIR = 9;
  static final int UNLINK = 10;
  static final int RMDIR = 11;
  static final int RENAME = 12;
  static final int LINK = 13;
  static final int OPEN = 14;
  static final int READ = 15;
  static final int WRITE = 16;
  static final int STATFS = 17;
  static final int RELEASE = 18;
  static final int FSYNC = 20;
  static final int SETXATTR = 21;
  static final int GETXATTR = 22;
  static final int LISTXATTR = 23;
  static final int REMOVEXATTR = 24;
  static final int FLUSH = 25;
  static final int INIT = 26;
  static final int OPENDIR = 27;
  static final int READDIR = 28;
  static final int RELEASEDIR = 29;
  static final int GETLK = 31;
  static final int SETLK = 32;
  static final int SETLKW = 33;
  static final int CREATE = 35;
  static final int INTERRUPT = 36;
  static final int DESTROY = 38;
  static final int IOCTL = 39;
  static final int BATCH_FORGET = 42;
  static final int FALLOCATE = 43;
  static final int READDIRPLUS = 44;
  static final int RENAME2 = 45;
  static final int COPY_FILE_RANGE = 47;

  private Opcode() {}

  static boolean writes(int opcode) {
    return switch (opcode) {
      case SETATTR,
          SYMLINK,
          MKNOD,
          MKDIR,
          UNLINK,
          RMDIR,
          RENAME,
          LINK,
          WRITE,
          SETXATTR,
          REMOVEXATTR,
          CREATE,
          FALLOCATE,
          RENAME2,
          COPY_FILE_RANGE ->
          true;
      default -> false;
    };
  }

  /** Whether an answer can be given in place of the real one, and nothing be left over. */
  static boolean onlyReads(int opcode) {
    return switch (opcode) {
      case LOOKUP,
          GETATTR,
          READLINK,
          READ,
          STATFS,
          GETXATTR,
          LISTXATTR,
          READDIR,
          READDIRPLUS,
          GETLK ->
          true;
      default -> false;
    };
  }

  /** Whether it always waits for the file's writes to be stored. */
  static boolean flushes(int opcode) {
    return opcode == FLUSH || opcode == FSYNC || opcode == RELEASE;
  }
}
