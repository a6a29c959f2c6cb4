package io.larder.cache;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import java.nio.ByteBuffer;

/**
 * The name of a block, whose bytes never change. The name is opaque to the cache and the group.
 * Only the {@link Origin} that made it can interpret it, and an origin never uses one name for
 * different bytes. For example, a volume's names include the incarnation of its metadata, because a
 * Redis that has lost data can hand out a slice id a second time.
 */
public record BlockKey(String name, int lengthBytes, BlockId id) {
  public static final int MAX_NAME_BYTES = 2048;
  public static final int MAX_BLOCK_BYTES = 16 << 20;

  public static BlockKey of(String name, int lengthBytes) {
    if (lengthBytes < 1
        || lengthBytes > MAX_BLOCK_BYTES
        || name.getBytes(UTF_8).length > MAX_NAME_BYTES) {
      throw LarderException.invalid("a block's length or name is out of range");
    }
    ByteBuffer digest = ByteBuffer.wrap(Hashing.sha256(lengthBytes + ":" + name));
    return new BlockKey(name, lengthBytes, new BlockId(digest.getLong(), digest.getLong()));
  }

  /** Returns a key for a block of which only the id is known. No origin can download it. */
  public static BlockKey unnamed(BlockId id, int lengthBytes) {
    return new BlockKey(id.hex(), lengthBytes, id);
  }

  @Override
  public String toString() {
    return name;
  }
}
