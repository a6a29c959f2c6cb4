package io.larder.erofs;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.nio.ByteBuffer;
import java.nio.ByteOrder;

/** What all parts of the format share. */
public final class Erofs {
  public static final int BLOCK_BYTES = 4096;

  /** Block numbers have 32 bits, and the highest is reserved. */
  public static final long MAX_IMAGE_BYTES = 0xffff_fffeL * BLOCK_BYTES;

  private Erofs() {}

  public static long roundDown(long bytes) {
    return bytes & -BLOCK_BYTES;
  }

  public static long roundUp(long bytes) {
    return roundDown(bytes + BLOCK_BYTES - 1);
  }

  /** Returns a buffer of zeros in the format's byte order. */
  public static ByteBuffer buffer(int lengthBytes) {
    return ByteBuffer.allocate(lengthBytes).order(ByteOrder.LITTLE_ENDIAN);
  }

  public static LarderException damaged(String what) {
    return new LarderException(Reason.CORRUPT, "the image is damaged: " + what);
  }
}
