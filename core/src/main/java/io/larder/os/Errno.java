package io.larder.os;

/** Linux's error numbers. */
public final class Errno {

  public static final int ENOENT = 2;
  public static final int EINTR = 4;
  public static final int EIO = 5;

  public static final int EAGAIN = 11;
  public static final int EBUSY = 16;
  public static final int ENODEV = 19;
  public static final int ENOTDIR = 20;
  public static final int EINVAL = 22;
  public static final int ENOTTY = 25;
  public static final int EROFS = 30;
  public static final int ERANGE = 34;
  public static final int ENAMETOOLONG = 36;
  public static final int ENOSYS = 38;
  public static final int ENODATA = 61;
  public static final int ECONNABORTED = 103;
  public static final int ESTALE = 116;

  private Errno() {}
}
