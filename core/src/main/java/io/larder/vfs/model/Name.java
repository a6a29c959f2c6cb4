package io.larder.vfs.model;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.ByteArrayOutputStream;
import java.util.Arrays;
import java.util.List;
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

  /** The names one after another, each with a NUL at its end. */
  public static byte[] terminated(List<Name> names) {
    var joined = new ByteArrayOutputStream();
    for (Name name : names) {
      joined.writeBytes(name.bytes);
      joined.write(0);
    }
    return joined.toByteArray();
  }

  /** This name, if a directory can hold it. */
  public Name checked() {
    if (bytes.length > MAX_BYTES) {
      throw new LarderException(
          Reason.NAME_TOO_LONG, "a name is longer than " + MAX_BYTES + " bytes");
    }
    return this;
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
