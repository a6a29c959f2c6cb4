package io.larder.inode;

import static java.nio.charset.StandardCharsets.UTF_8;

import java.util.Arrays;
import org.jspecify.annotations.Nullable;

/** The name of a directory entry or an extended attribute. Names are bytes, not always UTF-8. */
public final class Name {
  public static final int MAX_BYTES = 255;

  private final byte[] bytes;

  /** Takes the array, which must not change afterwards. */
  public Name(byte[] bytes) {
    this.bytes = bytes;
  }

  public static Name of(String text) {
    return new Name(text.getBytes(UTF_8));
  }

  /** Lends the array, which must not be changed. */
  public byte[] bytes() {
    return bytes;
  }

  @Override
  public boolean equals(@Nullable Object other) {
    return other instanceof Name name && Arrays.equals(bytes, name.bytes);
  }

  @Override
  public int hashCode() {
    return Arrays.hashCode(bytes);
  }

  /** For messages only: bytes that are not UTF-8 are lost. */
  @Override
  public String toString() {
    return new String(bytes, UTF_8);
  }
}
