package io.larder.redis;

import static java.nio.charset.StandardCharsets.US_ASCII;
import static java.util.Objects.requireNonNull;

import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.HexFormat;
import java.util.List;

/** A Lua script with its SHA-1 digest. The source is a resource beside the class that runs it. */
public final class LuaScript {
  private final byte[] source;
  private final byte[] digest;

  private LuaScript(byte[] source, byte[] digest) {
    this.source = source;
    this.digest = digest;
  }

  /**
   * Concatenates the resources in this order, because Redis has no other way to share code between
   * scripts.
   */
  public static LuaScript load(Class<?> owner, String... parts) {
    try {
      var source = new ByteArrayOutputStream();
      for (String part : parts) {
        try (InputStream in = requireNonNull(owner.getResourceAsStream(part), part)) {
          in.transferTo(source);
        }
      }
      // Redis names a script by its SHA-1.
      byte[] digest = MessageDigest.getInstance("SHA-1").digest(source.toByteArray());
      return new LuaScript(
          source.toByteArray(), HexFormat.of().formatHex(digest).getBytes(US_ASCII));
    } catch (IOException | NoSuchAlgorithmException e) {
      throw new IllegalStateException("cannot load " + List.of(parts), e);
    }
  }

  byte[] source() {
    return source;
  }

  byte[] digest() {
    return digest;
  }
}
