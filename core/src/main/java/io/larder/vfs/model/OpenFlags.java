package io.larder.vfs.model;

/** The flags of {@code open}. These have the same values on both supported processors. */
public record OpenFlags(int bits) {
  public boolean reads() {
    return (bits & 3) != 1;
  }

  public boolean writes() {
    return (bits & 3) != 0;
  }

  public boolean isExclusive() {
    return (bits & 0200) != 0;
  }

  public boolean truncates() {
    return (bits & 01000) != 0;
  }

  /** {@code O_DSYNC}, which {@code O_SYNC} includes. */
  public boolean syncs() {
    return (bits & 010000) != 0;
  }

  public boolean appends() {
    return (bits & 02000) != 0;
  }
}
