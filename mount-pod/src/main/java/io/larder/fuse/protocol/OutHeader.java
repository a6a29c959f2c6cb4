package io.larder.fuse.protocol;

/** The layout of {@code fuse_out_header}, with which every reply and notification begins. */
public final class OutHeader {
  public static final int BYTES = 16;
  public static final int LENGTH_AT = 0;

  /** A notification has its kind here, and a reply has its negative errno. */
  public static final int CODE_AT = 4;

  /** A reply has the number of its request here. A notification must have 0. */
  public static final int UNIQUE_AT = 8;

  private OutHeader() {}
}
