package io.larder.group.server;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;

/** Finds the blocks that many clients want at once, such as a model's weights when a job starts. */
final class HotBlockDetector {
  private static final Duration WINDOW = Duration.ofSeconds(2);
  private static final int MAX_BLOCKS = 8192;

  /** For less, being sent elsewhere would cost a client more than it saves the member. */
  private static final int MIN_READ_BYTES = 256 << 10;

  private static final int READS_PER_MEMBER = 8;
  private static final long MIN_BYTES_PER_MEMBER = 32 << 20;

  private final Environment env;
  private final Map<BlockId, Long> askedBytes = new HashMap<>();
  private long windowNanos;

  HotBlockDetector(Environment env) {
    this.env = env;
    this.windowNanos = env.nanoTime();
  }

  /** Counts a read, and returns over how many members the block's reads deserve to be spread. */
  synchronized int count(BlockKey key, int lengthBytes) {
    if (lengthBytes < MIN_READ_BYTES) {
      return 1;
    }
    long now = env.nanoTime();
    if (now - windowNanos > WINDOW.toNanos() || askedBytes.size() == MAX_BLOCKS) {
      askedBytes.clear();
      windowNanos = now;
    }
    long before = askedBytes.merge(key.id(), (long) lengthBytes, Long::sum) - lengthBytes;
    return 1
        + (int)
            (before / Math.max(MIN_BYTES_PER_MEMBER, (long) READS_PER_MEMBER * key.lengthBytes()));
  }
}
