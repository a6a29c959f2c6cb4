package io.larder.backend.bucket;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.cache.BlockKey;
import java.net.URLDecoder;
import java.net.URLEncoder;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * One version of an object, identified by its key and its ETag. It names the blocks in which that
 * version is cached, so the blocks of two versions can never be confused.
 */
public record ObjectVersion(String key, String etag, long lengthBytes) {
  public static final int BLOCK_BYTES = 4 << 20;
  private static final String FORMAT = "b1";
  private static final Pattern NAME =
      Pattern.compile(FORMAT + "/([^/]+)/(\\d{1,9})/([^/]+)/(.+)", Pattern.DOTALL);

  /** The parts of a block's name. */
  public record Block(String bucket, String key, String etag, long index) {
    static Block of(BlockKey block) {
      Matcher parts = NAME.matcher(block.name());
      if (!parts.matches()) {
        throw LarderException.unsupported(
            "'" + block.name() + "' is not the name of a bucket's block, of version 1");
      }
      return new Block(
          parts.group(1),
          parts.group(4),
          URLDecoder.decode(parts.group(3), UTF_8),
          Long.parseLong(parts.group(2)));
    }
  }

  public long blockCount() {
    return Math.ceilDiv(lengthBytes, BLOCK_BYTES);
  }

  public BlockKey block(String bucket, long index) {
    return BlockKey.of(
        String.join("/", FORMAT, bucket, Long.toString(index), URLEncoder.encode(etag, UTF_8), key),
        (int) Math.min(BLOCK_BYTES, lengthBytes - index * BLOCK_BYTES));
  }
}
