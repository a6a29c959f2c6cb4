package io.larder.vfs.model;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.ByteArrayOutputStream;
import java.util.Arrays;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * The name of a directory entry or an extended attribute. Names are bytes, and need not be valid
 * UTF-8.
 */
public final class Name {
  public static final int MAX_BYTES = 255;

  private final byte[] bytes;

  /** Takes ownership of the array, which must not change afterwards. */
  public Name(byte[] bytes) {
    this.bytes = bytes;
  }

  public static Name of(String text) {
    return new Name(text.getBytes(UTF_8));
  }

  /** Concatenates the names, with a NUL byte after each. */
  public static byte[] nulTerminated(List<Name> names) {
    var joined = new ByteArrayOutputStream();
    for (Name name : names) {
      joined.writeBytes(name.bytes);
      joined.write(0);
    }
    return joined.toByteArray();
  }

  /** Returns this name, or fails if it is too long for a directory entry. */
  public Name checked() {
    if (bytes.length > MAX_BYTES) {
      throw new LarderException(
          Reason.NAME_TOO_LONG, "a name is longer than " + MAX_BYTES + " bytes");
    }
    return this;
  }

  /** Returns the internal array, which the caller must not change. */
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

  /** Returns the name for use in messages. Bytes that are not valid UTF-8 are replaced. */
  @Override
  public String toString() {
    return new String(bytes, UTF_8);
  }
}
