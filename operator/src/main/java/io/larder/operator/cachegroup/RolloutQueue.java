package io.larder.operator.cachegroup;

import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Lets one group at a time roll out a change of the chart. Groups that wait ask again at each
 * reconciliation.
 *
 * <p>A group keeps its turn while it begins a new member every {@link #TURN_TIMEOUT}. So a stuck
 * group delays the others by no more than that, and a bad image reaches no more than one healthy
 * member in that time.
 */
final class RolloutQueue {
  static final Duration TURN_TIMEOUT = Duration.ofMinutes(10);

  private final Environment env;
  private final Predicate<String> groupExists;
  private @Nullable String holderUid;
  private long renewedNanos;

  RolloutQueue(Environment env, Predicate<String> groupExists) {
    this.env = env;
    this.groupExists = groupExists;
  }

  /** Takes or renews the turn, unless another group has it. */
  synchronized boolean acquire(String uid) {
    if (holderUid != null
        && !holderUid.equals(uid)
        && env.nanoTime() - renewedNanos < TURN_TIMEOUT.toNanos()
        && groupExists.test(holderUid)) {
      return false;
    }
    holderUid = uid;
    renewedNanos = env.nanoTime();
    return true;
  }

  /** Gives a group back the turn that it had before the operator restarted, if that is free. */
  synchronized void resume(String uid) {
    if (holderUid == null) {
      var _ = acquire(uid);
    }
  }

  synchronized void release(String uid) {
    if (uid.equals(holderUid)) {
      holderUid = null;
    }
  }
}
