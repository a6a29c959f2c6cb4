package io.larder.meta;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.io.InputStream;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;

/** A Lua script, kept as a resource beside the class that runs it. */
public final class Script {
  private final byte[] source;
  private final byte[] digest;

  private Script(byte[] source, byte[] digest) {
    this.source = source;
    this.digest = digest;
  }

  public static Script load(Class<?> owner, String name) {
    try (InputStream in = requireNonNull(owner.getResourceAsStream(name), name)) {
      byte[] source = in.readAllBytes();
      // Redis names a script by its SHA-1.
      return new Script(
          source,
          HexFormat.of()
              .formatHex(MessageDigest.getInstance("SHA-1").digest(source))
              .getBytes(US_ASCII));
    } catch (IOException | NoSuchAlgorithmException e) {
      throw new IllegalStateException("cannot load " + name, e);
    }
  }

  byte[] source() {
    return source;
  }

  byte[] digest() {
    return digest;
  }
}
