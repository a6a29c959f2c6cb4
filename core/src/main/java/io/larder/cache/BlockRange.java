package io.larder.cache;

import io.larder.base.LarderException;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * A range of a block that is cached as a block of its own. A small file that shares its block with
 * many others can then be fetched, placed in the group and evicted by itself.
 */
public record BlockRange(BlockKey block, int offset, int lengthBytes) {
  private static final String PREFIX = "r1/";
  private static final Pattern NAME =
      Pattern.compile(PREFIX + "(\\d{1,8})/(\\d{1,8})/(.+)", Pattern.DOTALL);

  public BlockKey key() {
    return BlockKey.of(
        PREFIX + block.lengthBytes() + "/" + offset + "/" + block.name(), lengthBytes);
  }

  /** Returns empty if the key is that of a whole block. A key may come from any peer. */
  static Optional<BlockRange> of(BlockKey key) {
    if (!key.name().startsWith(PREFIX)) {
      return Optional.empty();
    }
    Matcher parts = NAME.matcher(key.name());
    if (!parts.matches()
        || Integer.parseInt(parts.group(2)) + key.lengthBytes()
            > Integer.parseInt(parts.group(1))) {
      throw LarderException.invalid("a key names no range within a block");
    }
    return Optional.of(
        new BlockRange(
            BlockKey.of(parts.group(3), Integer.parseInt(parts.group(1))),
            Integer.parseInt(parts.group(2)),
            key.lengthBytes()));
  }
}
