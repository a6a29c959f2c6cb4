package io.larder.warmup;

import java.time.Duration;

/**
 * The warm-ups of one cache group, of which only one runs at a time: the earliest of those with the
 * highest priority. Each holds its position under a lease, so a warm-up whose process dies leaves
 * the queue by itself.
 *
 * <p>The queue is advisory, and its methods do not fail. A warm-up that cannot write to the queue's
 * server runs as if it were first.
 */
public interface WarmupQueue {
  /** Priorities range from the negative of this value to this value. */
  int MAX_PRIORITY = 10_000;

  /** How long a warm-up keeps its position without renewing it. */
  Duration LEASE = Duration.ofSeconds(10);

  /** Adds the warm-up to the queue or renews its lease, and returns whether it is now first. */
  boolean joinOrRenew(String id, int priority);

  void leave(String id);
}
