package io.larder.warmup;

import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * One warm-up's position in a {@link WarmupQueue}, which it renews until it is closed. A warm-up
 * with a higher priority can move ahead of it at any time. With no queue, it is always first.
 */
final class QueueTicket implements AutoCloseable {
  private static final Duration RENEW_EVERY = Duration.ofMillis(500);

  private final String id = Hashing.randomHex(8);
  private final @Nullable WarmupQueue queue;
  private final Periodic renewal;
  private volatile boolean isFirst = true;

  QueueTicket(Environment env, @Nullable WarmupQueue queue, int priority) {
    this.queue = queue;
    if (queue == null) {
      renewal = () -> {};
    } else {
      isFirst = queue.joinOrRenew(id, priority);
      renewal =
          env.every("warmup-queue", RENEW_EVERY, () -> isFirst = queue.joinOrRenew(id, priority));
    }
  }

  boolean isFirst() {
    return isFirst;
  }

  @Override
  public void close() {
    renewal.close();
    if (queue != null) {
      queue.leave(id);
    }
  }
}
