package io.larder.os;

import io.larder.base.Reason;

/** Linux's error numbers. */
public final class Errno {

  public static final int EPERM = 1;
  public static final int ENOENT = 2;
  public static final int EINTR = 4;
  public static final int EIO = 5;
  public static final int E2BIG = 7;
  public static final int EAGAIN = 11;
  public static final int EACCES = 13;
  public static final int EBUSY = 16;
  public static final int EEXIST = 17;
  public static final int EXDEV = 18;
  public static final int ENODEV = 19;
  public static final int ENOTDIR = 20;
  public static final int EISDIR = 21;
  public static final int EINVAL = 22;
  public static final int ENFILE = 23;
  public static final int ENOTTY = 25;
  public static final int EFBIG = 27;
  public static final int ENOSPC = 28;
  public static final int EROFS = 30;
  public static final int ERANGE = 34;
  public static final int ENAMETOOLONG = 36;
  public static final int ENOLCK = 37;
  public static final int ENOSYS = 38;
  public static final int ENOTEMPTY = 39;
  public static final int ENODATA = 61;
  public static final int EOPNOTSUPP = 95;
  public static final int ECONNABORTED = 103;
  public static final int ETIMEDOUT = 110;
  public static final int ESTALE = 116;
  public static final int EDQUOT = 122;

  /** Returns the errno that a program gets for this kind of failure. */
  public static int of(Reason reason) {
    return switch (reason) {
      // The kernel looks the path up again, and so finds a file that was renamed over this one.
      case NO_SUCH_ENTRY -> ESTALE;
      case NO_SUCH_NAME -> ENOENT;
      case NO_SUCH_XATTR -> ENODATA;
      case NO_SUCH_OPERATION -> EOPNOTSUPP;
      case CROSS_DEVICE -> EXDEV;
      case NOT_A_DIRECTORY -> ENOTDIR;
      case IS_A_DIRECTORY -> EISDIR;
      case NAME_TOO_LONG -> ENAMETOOLONG;
      case INVALID_INPUT -> EINVAL;
      case EXISTS -> EEXIST;
      case NOT_EMPTY -> ENOTEMPTY;
      case NOT_PERMITTED, IN_TRASH -> EPERM;
      case ACCESS_DENIED -> EACCES;
      case READ_ONLY -> EROFS;
      case BUSY -> EBUSY;
      case FILE_TOO_LARGE -> EFBIG;
      case TOO_LARGE -> E2BIG;
      case CANCELLED -> EINTR;
      case TOO_MANY_OPEN -> ENFILE;
      case NO_SPACE -> ENOSPC;
      case QUOTA_EXCEEDED -> EDQUOT;
      case UNSUPPORTED,
          SECRET_MISSING,
          NOT_FORMATTED,
          WRONG_VOLUME,
          METADATA_DENIED,
          METADATA_UNTRUSTED,
          METADATA_UNAVAILABLE,
          BUCKET_MISSING,
          STORE_DENIED,
          STORE_REFUSED,
          STORE_UNAVAILABLE,
          OBJECT_MISSING,
          CORRUPT,
          GROUP_UNAVAILABLE,
          NOT_CACHED,
          OVERLOADED,
          WRITES_LOST,
          LOCKS_LOST,
          CURSOR_LOST,
          SYSTEM,
          INTERRUPTED ->
          EIO;
    };
  }

  private Errno() {}
}
