package io.larder.csi.controller;

import io.grpc.Status;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentMap;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.Function;
import java.util.function.LongConsumer;

/**
 * Runs operations that may outlast a sidecar's call, such as the copy of millions of files. Such an
 * operation goes on in the background, while the call fails with {@code ABORTED}. The sidecar then
 * calls again, and waits for the same operation.
 */
final class LongOperations {
  /** A failure that no call has come for is forgotten after this time. */
  private static final Duration FAILURE_RETENTION = Duration.ofMinutes(10);

  private record Operation(CompletableFuture<?> result, AtomicLong copiedEntries) {}

  private final Environment env;
  private final Duration callTimeout;
  private final ConcurrentMap<String, Operation> operations = new ConcurrentHashMap<>();

  LongOperations(Environment env, Duration callTimeout) {
    this.env = env;
    this.callTimeout = callTimeout;
  }

  /**
   * Runs idempotent work, to which it passes a listener for the number of copied entries. If an
   * operation with this key is under way, it waits for that first, and fails if that fails.
   */
  <T> T run(String key, Function<LongConsumer, T> work) {
    long deadlineNanos = env.nanoTime() + callTimeout.toNanos();
    var result = new CompletableFuture<T>();
    var own = new Operation(result, new AtomicLong());
    Operation earlier;
    while ((earlier = operations.putIfAbsent(key, own)) != null) {
      await(key, earlier, deadlineNanos);
    }
    env.start(
        "operation",
        () -> {
          try {
            T value = work.apply(own.copiedEntries()::set);
            operations.remove(key, own);
            result.complete(value);
          } catch (RuntimeException | Error e) {
            result.completeExceptionally(e);
            var _ = env.after(FAILURE_RETENTION, () -> operations.remove(key, own));
          }
        });
    await(key, own, deadlineNanos);
    return result.join();
  }

  private void await(String key, Operation operation, long deadlineNanos) {
    try {
      Duration left = Duration.ofNanos(Math.max(0, deadlineNanos - env.nanoTime()));
      if (!env.await(operation.result(), left)) {
        long copied = operation.copiedEntries().get();
        throw Status.ABORTED
            .withDescription(
                "the operation is still under way"
                    + (copied > 0 ? ", and has copied " + copied + " files so far" : ""))
            .asRuntimeException();
      }
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
    operations.remove(key, operation);
    var _ = Threads.join(operation.result());
  }
}
