package io.larder.cache;

import io.larder.base.Hashing;
import java.nio.ByteBuffer;
import java.time.Instant;

/**
 * Protects blocks from eviction until a deadline. The deadline belongs to the pin's name and not to
 * each block, so one write changes it for all of them. A block may have several pins.
 */
public record Pin(long name, Instant until) {
  /** Returns a pin whose name is a hash of the text. */
  public static Pin named(String text, Instant until) {
    return new Pin(ByteBuffer.wrap(Hashing.sha256(text)).getLong(), until);
  }
}
