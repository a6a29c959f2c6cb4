package io.larder.csi.rpc;

import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentMap;
import java.util.concurrent.Future;
import java.util.function.Supplier;

/**
 * A keyed lock that lets one CSI call at a time work on a volume or a target path. Kubernetes
 * retries a call that has timed out, although the driver may still be working on it. Without the
 * lock, the earlier call could take effect after the later one.
 */
public final class VolumeLocks {
  /** A call that has waited for longer than this fails with {@code ABORTED}, and is retried. */
  private static final Duration TIMEOUT = Duration.ofSeconds(8);

  private final Environment env;

  /** For each key that is locked, a future that completes when its holder releases it. */
  private final ConcurrentMap<String, Future<?>> held = new ConcurrentHashMap<>();

  public VolumeLocks(Environment env) {
    this.env = env;
  }

  public <T> T withLock(String key, Supplier<T> work) {
    var released = new CompletableFuture<Boolean>();
    lock(key, released);
    try {
      return work.get();
    } finally {
      var _ = held.remove(key);
      released.complete(true);
    }
  }

  private void lock(String key, Future<?> released) {
    long tooLateNanos = env.nanoTime() + TIMEOUT.toNanos() + 1;
    Future<?> holder;
    while ((holder = held.putIfAbsent(key, released)) != null) {
      try {
        if (!env.await(holder, Duration.ofNanos(Math.max(0, tooLateNanos - env.nanoTime())))) {
          throw Status.ABORTED
              .withDescription("an earlier call for this volume is still under way")
              .asRuntimeException();
        }
      } catch (InterruptedException e) {
        throw LarderException.interrupted();
      }
    }
  }
}
