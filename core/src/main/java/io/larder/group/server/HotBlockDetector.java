package io.larder.group.server;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;

/**
 * Detects blocks that many clients read at once, such as a model's weights when a job starts, so
 * that their reads can be spread over several members. It counts the bytes requested from each
 * block within a short window of time.
 */
final class HotBlockDetector {
  private static final Duration WINDOW = Duration.ofSeconds(2);
  private static final int MAX_BLOCKS = 8192;

  /**
   * Smaller reads are never spread, because the redirect would cost the client more than it saves
   * this member.
   */
  private static final int MIN_READ_BYTES = 256 << 10;

  /**
   * One more member serves a block for each time that it is read this often within the window,
   * provided that those reads add up to {@link #MIN_BYTES_PER_MEMBER}.
   */
  private static final int READS_PER_MEMBER = 8;

  private static final long MIN_BYTES_PER_MEMBER = 32 << 20;

  private final Environment env;
  private final Map<BlockId, Long> requestedBytes = new HashMap<>();
  private long windowStartNanos;

  HotBlockDetector(Environment env) {
    this.env = env;
    this.windowStartNanos = env.nanoTime();
  }

  /**
   * Records a read, and returns the number of members over which the block's reads should be
   * spread.
   */
  synchronized int recordRead(BlockKey key, int lengthBytes) {
    if (lengthBytes < MIN_READ_BYTES) {
      return 1;
    }
    long now = env.nanoTime();
    if (now - windowStartNanos > WINDOW.toNanos() || requestedBytes.size() == MAX_BLOCKS) {
      requestedBytes.clear();
      windowStartNanos = now;
    }
    long earlierBytes = requestedBytes.merge(key.id(), (long) lengthBytes, Long::sum) - lengthBytes;
    return 1
        + (int)
            (earlierBytes
                / Math.max(MIN_BYTES_PER_MEMBER, (long) READS_PER_MEMBER * key.lengthBytes()));
  }
}
