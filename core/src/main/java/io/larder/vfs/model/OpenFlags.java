package io.larder.vfs.model;

/** The flags of {@code open}. Those used here have the same values on amd64 and arm64. */
public record OpenFlags(int bits) {
  private static final int O_ACCMODE = 3;
  private static final int O_RDONLY = 0;
  private static final int O_WRONLY = 1;
  private static final int O_EXCL = 0200;
  private static final int O_TRUNC = 01000;
  private static final int O_APPEND = 02000;
  private static final int O_DSYNC = 010000;

  public boolean reads() {
    return (bits & O_ACCMODE) != O_WRONLY;
  }

  public boolean writes() {
    return (bits & O_ACCMODE) != O_RDONLY;
  }

  public boolean isExclusive() {
    return (bits & O_EXCL) != 0;
  }

  public boolean truncates() {
    return (bits & O_TRUNC) != 0;
  }

  /** Returns whether {@code O_DSYNC} is set, which {@code O_SYNC} includes. */
  public boolean syncs() {
    return (bits & O_DSYNC) != 0;
  }

  public boolean appends() {
    return (bits & O_APPEND) != 0;
  }
}
