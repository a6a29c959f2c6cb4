package io.larder.warmup;

import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * One warm-up's place in a {@link WarmupQueue}. It loses its turn to one of a higher priority at
 * any time.
 */
final class QueueTicket implements AutoCloseable {
  private static final Duration RENEW_EVERY = Duration.ofMillis(500);

  private final String id = Hashing.randomHex(8);
  private final @Nullable WarmupQueue queue;
  private final Periodic renewal;
  private volatile boolean isMine = true;

  QueueTicket(Environment env, @Nullable WarmupQueue queue, int priority) {
    this.queue = queue;
    if (queue == null) {
      renewal = () -> {};
    } else {
      isMine = queue.joinOrRenew(id, priority);
      renewal =
          env.every("warmup-queue", RENEW_EVERY, () -> isMine = queue.joinOrRenew(id, priority));
    }
  }

  boolean isMine() {
    return isMine;
  }

  @Override
  public void close() {
    renewal.close();
    if (queue != null) {
      queue.leave(id);
    }
  }
}
