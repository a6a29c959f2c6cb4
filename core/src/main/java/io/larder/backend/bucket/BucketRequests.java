package io.larder.backend.bucket;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.CircuitBreaker;
import io.larder.base.retry.OutageTracker;
import io.larder.base.retry.RetryPolicy;
import io.larder.objectstore.PlainBucket;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The way to a bucket, and whether it answers.
 *
 * <p>A server that drops packets would hold each request for a minute, and one that is merely slow
 * must not be given up on. So a caller's patience runs only while <em>nothing</em> is answered, and
 * a caller that waits has a small listing sent to find that out. Once a caller has given up, the
 * bucket is down until such a probe succeeds, and the outage's length counts against everybody's
 * patience.
 */
public final class BucketRequests implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BucketRequests.class);
  private static final Duration POLL = Duration.ofMillis(250);
  private static final Duration PROBE_AFTER = Duration.ofMillis(500);
  private static final Duration MAX_PAUSE = Duration.ofSeconds(1);

  /** A process's first request loads the SDK's classes, which says nothing of the server. */
  private static final Duration FIRST_PATIENCE = Duration.ofSeconds(5);

  private final Environment env;
  private final Supplier<PlainBucket> opener;
  private final String prefix;
  private final OutageTracker outage;
  private final AtomicBoolean isProbing = new AtomicBoolean();
  private final CircuitBreaker<LarderException> breaker;
  private volatile long answeredNanos;
  private volatile boolean wasAnswered;
  private volatile boolean isClosed;
  private @Nullable PlainBucket store;

  BucketRequests(
      Environment env, Supplier<PlainBucket> opener, String prefix, OutageTracker outage) {
    this.env = env;
    this.answeredNanos = env.nanoTime();
    this.opener = opener;
    this.prefix = prefix;
    this.outage = outage;
    this.breaker = new CircuitBreaker<>(env, Duration.ZERO);
  }

  synchronized PlainBucket store() {
    if (store == null) {
      store = opener.get();
    }
    return store;
  }

  public boolean isDown() {
    return breaker.state() != null;
  }

  void answered() {
    answeredNanos = env.nanoTime();
    wasAnswered = true;
    breaker.close();
  }

  /** Fails if the bucket is down, and is not back within the patience. */
  public void requireUp(RetryPolicy patience) {
    if (isDown()) {
      var _ = ask(patience, this::probe);
    }
  }

  /**
   * Repeats a request while the bucket fails. After a failure the last attempt may go on for a
   * moment.
   */
  public <T> T ask(RetryPolicy patience, Function<PlainBucket, T> request) {
    return call(patience, request, false);
  }

  /** As {@link #ask}, but the request is over when this ends, so it may borrow memory. */
  public <T> T change(RetryPolicy patience, Function<PlainBucket, T> request) {
    return call(patience, request, true);
  }

  public void run(RetryPolicy patience, Consumer<PlainBucket> request) {
    var _ =
        change(
            patience,
            bucket -> {
              request.accept(bucket);
              return true;
            });
  }

  private <T> T call(RetryPolicy patience, Function<PlainBucket, T> request, boolean awaitsEnd) {
    CircuitBreaker.Open<LarderException> known = breaker.state();
    if (known != null && env.nanoTime() - known.sinceNanos() >= patience.timeout().toNanos()) {
      throw known.cause();
    }
    PlainBucket bucket = store();
    long startNanos = env.nanoTime();
    var result = new CompletableFuture<T>();
    // Interrupting a virtual thread closes the socket that it waits on.
    Thread worker =
        env.startVirtual(
            "bucket-request", () -> repeat(patience, () -> request.apply(bucket), result));
    try {
      while (!worker.join(POLL)) {
        giveUpIfSilent(startNanos, patience, result);
        if (result.isDone()) {
          worker.interrupt();
          break;
        }
      }
    } catch (InterruptedException e) {
      result.completeExceptionally(LarderException.interrupted());
      worker.interrupt();
    }
    while (awaitsEnd && worker.isAlive()) {
      env.park(Duration.ofMillis(1));
    }
    return Threads.join(result);
  }

  private void giveUpIfSilent(long startNanos, RetryPolicy patience, CompletableFuture<?> result) {
    long now = env.nanoTime();
    CircuitBreaker.Open<LarderException> known = breaker.state();
    long silentNanos =
        known != null ? now - known.sinceNanos() : Math.min(now - startNanos, now - answeredNanos);
    long limitNanos =
        Math.max(
            patience.timeout().toNanos(),
            wasAnswered || known != null ? 0 : FIRST_PATIENCE.toNanos());
    if (silentNanos >= limitNanos) {
      LarderException cause =
          known != null
              ? known.cause()
              : new LarderException(Reason.STORE_UNAVAILABLE, store() + " does not answer");
      markDown(now - silentNanos, cause);
      result.completeExceptionally(cause);
    } else if (silentNanos >= PROBE_AFTER.toNanos()) {
      startProbing();
    }
  }

  private <T> void repeat(RetryPolicy patience, Supplier<T> request, CompletableFuture<T> result) {
    Backoff backoff = patience.withMaxPause(MAX_PAUSE).begin(env);
    long failingSince = 0;
    try {
      for (boolean isFirst = true; !result.isDone(); isFirst = false) {
        try {
          T answer = request.get();
          answered();
          result.complete(answer);
        } catch (LarderException e) {
          if (result.isDone() || !mayPass(e)) {
            throw e;
          }
          failingSince = isFirst ? env.nanoTime() : failingSince;
          pause(backoff, e, failingSince);
        }
      }
    } catch (RuntimeException | Error e) {
      result.completeExceptionally(e);
    }
  }

  private void pause(Backoff backoff, LarderException failure, long failingSince) {
    try {

      startProbing();
      backoff.pauseOrThrow(failure);
    } catch (LarderException e) {
      if (e.reason() != Reason.INTERRUPTED) {
        // One request that keeps failing must not use up the patience of all others.
        long answered = answeredNanos;
        markDown(answered - failingSince > 0 ? answered : failingSince, failure);
      }
      throw e;
    }
  }

  /**
   * A key that worked and is now refused altogether is about to be replaced; one that may not write
   * never will.
   */
  boolean mayPass(LarderException failure) {
    if (failure.reason() != Reason.STORE_DENIED || !wasAnswered) {
      return failure.reason() == Reason.STORE_UNAVAILABLE;
    }
    try {
      var _ = probe(store());
      return false;
    } catch (LarderException _) {
      return true;
    }
  }

  private PlainBucket.Listing probe(PlainBucket bucket) {
    return bucket.list(prefix, "", 1);
  }

  private void markDown(long sinceNanos, LarderException cause) {
    if (breaker.open(cause, sinceNanos, MAX_PAUSE)) {
      LOG.warn("names and data are served as far as they are cached: {}", cause.getMessage());
      outage.note(sinceNanos, cause);
    }
    startProbing();
  }

  private void startProbing() {
    if (isProbing.compareAndSet(false, true)) {
      env.start(
          "bucket-probe",
          () -> {
            try {
              probeUntilAnswered();
            } finally {
              isProbing.set(false);
            }
            if (isDown() && !isClosed) {
              startProbing();
            }
          });
    }
  }

  private void probeUntilAnswered() {
    OutageTracker.Call attempts = outage.begin(RetryPolicy.ofRetries(Integer.MAX_VALUE));
    while (!isClosed) {
      try {
        var _ = probe(store());
        answered();
        attempts.answered();
        return;
      } catch (LarderException e) {
        try {
          attempts.pauseOrThrow(e);
        } catch (LarderException _) {
          env.sleep(PROBE_AFTER); // Even that patience ends, and the probes must not.
        }
      } catch (IllegalStateException _) {
        return; // The client was closed.
      }
    }
  }

  @Override
  public synchronized void close() {
    isClosed = true;
    if (store != null) {
      store.close();
    }
  }
}
