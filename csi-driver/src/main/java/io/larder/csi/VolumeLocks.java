package io.larder.csi;

import io.grpc.Status;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;

/**
 * Lets one call at a time work on a volume or a target, so that one that timed out cannot land
 * after the next.
 */
public final class VolumeLocks {
  private static final Duration TIMEOUT = Duration.ofSeconds(8);
  private static final Duration POLL = Duration.ofMillis(20);

  private final Environment env;
  private final Set<String> busy = ConcurrentHashMap.newKeySet();

  public VolumeLocks(Environment env) {
    this.env = env;
  }

  public <T> T take(String key, Supplier<T> work) {
    long deadline = env.nanoTime() + TIMEOUT.toNanos();
    while (!busy.add(key)) {
      if (env.nanoTime() - deadline > 0) {
        throw Status.ABORTED
            .withDescription("an earlier call for this volume is still under way")
            .asRuntimeException();
      }
      env.sleep(POLL);
    }
    try {
      return work.get();
    } finally {
      busy.remove(key);
    }
  }
}
