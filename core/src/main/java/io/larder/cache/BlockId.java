package io.larder.cache;

import java.util.HexFormat;
import java.util.Optional;
import java.util.regex.Pattern;

/** A 128-bit digest of a {@link BlockKey}. It names the cache file and chooses the owner. */
public record BlockId(long high, long low) {
  private static final Pattern FILE_NAME = Pattern.compile("[0-9a-f]{32}");

  String fileName() {
    return HexFormat.of().toHexDigits(high) + HexFormat.of().toHexDigits(low);
  }

  static Optional<BlockId> ofFileName(String name) {
    return FILE_NAME.matcher(name).matches()
        ? Optional.of(
            new BlockId(
                HexFormat.fromHexDigitsToLong(name, 0, 16),
                HexFormat.fromHexDigitsToLong(name, 16, 32)))
        : Optional.empty();
  }
}
