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
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Sends requests to a bucket, retries them, and tracks with a circuit breaker whether the bucket is
 * down.
 *
 * <p>A server that drops packets would hold each request for a minute, but a server that is merely
 * slow must not be given up on, and a plain timeout cannot tell the two apart. So a request times
 * out only if the bucket responds to <em>no</em> request at all. While a caller waits, a small
 * listing probes the bucket to find that out.
 *
 * <p>Once a caller has timed out, the bucket counts as down until a probe succeeds. The time that
 * the outage has already lasted then counts against every caller's timeout.
 */
public final class BucketRequests implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BucketRequests.class);
  private static final Duration POLL = Duration.ofMillis(250);
  private static final Duration PROBE_AFTER = Duration.ofMillis(500);
  private static final Duration MAX_PAUSE = Duration.ofSeconds(1);

  private static final int MAX_LOGGED_REFUSALS = 100;

  private final Environment env;
  private final Supplier<PlainBucket> storeFactory;
  private final String prefix;
  private final Duration firstTimeout;
  private final OutageTracker outage;
  private final Set<String> loggedRefusals = ConcurrentHashMap.newKeySet();
  private final AtomicBoolean isProbing = new AtomicBoolean();
  private final CircuitBreaker<LarderException> breaker;
  private volatile long lastResponseNanos;
  private volatile boolean hasResponded;
  private volatile boolean isClosed;
  private @Nullable PlainBucket store;

  /**
   * {@code firstTimeout} is the least timeout until the first response, as a slow start says
   * nothing about the server.
   */
  BucketRequests(
      Environment env,
      Supplier<PlainBucket> storeFactory,
      String prefix,
      Duration firstTimeout,
      OutageTracker outage) {
    this.firstTimeout = firstTimeout;
    this.env = env;
    this.lastResponseNanos = env.nanoTime();
    this.storeFactory = storeFactory;
    this.prefix = prefix;
    this.outage = outage;
    this.breaker = new CircuitBreaker<>(env, Duration.ZERO);
  }

  synchronized PlainBucket store() {
    if (store == null) {
      store = storeFactory.get();
    }
    return store;
  }

  public long maxCopyBytes() {
    return store().maxCopyBytes();
  }

  public boolean needsEqualParts() {
    return store().needsEqualParts();
  }

  public boolean isDown() {
    return breaker.state() != null;
  }

  /** Records that the bucket has responded, which ends any outage. */
  void recordResponse() {
    lastResponseNanos = env.nanoTime();
    hasResponded = true;
    breaker.close();
  }

  boolean hasRespondedSince(long nanos) {
    return lastResponseNanos - nanos > 0;
  }

  /** Throws if the bucket is down and does not recover within the policy's timeout. */
  public void requireUp(RetryPolicy retryPolicy) {
    if (isDown()) {
      var _ = query(retryPolicy, this::probe);
    }
  }

  /**
   * Makes a request, and retries it while the bucket is failing. If this method throws, the last
   * attempt may still run for a moment.
   */
  public <T> T query(RetryPolicy retryPolicy, Function<PlainBucket, T> request) {
    return call(retryPolicy, request, false);
  }

  /**
   * Like {@link #query}, but the request has ended by the time this method returns or throws, so it
   * may borrow the caller's memory.
   */
  public <T> T change(RetryPolicy retryPolicy, Function<PlainBucket, T> request) {
    return call(retryPolicy, request, true);
  }

  /** Like {@link #change}, for a request that has no result. */
  public void run(RetryPolicy retryPolicy, Consumer<PlainBucket> request) {
    var _ =
        change(
            retryPolicy,
            bucket -> {
              request.accept(bucket);
              return true;
            });
  }

  private <T> T call(RetryPolicy retryPolicy, Function<PlainBucket, T> request, boolean awaitsEnd) {
    CircuitBreaker.Open<LarderException> known = breaker.state();
    if (known != null && env.nanoTime() - known.sinceNanos() >= retryPolicy.timeout().toNanos()) {
      throw known.cause();
    }
    PlainBucket bucket = store();
    long startNanos = env.nanoTime();
    var result = new CompletableFuture<T>();
    // The request runs on a virtual thread, because interrupting one closes the socket that it
    // waits on.
    Thread worker =
        env.startVirtual(
            "bucket-request", () -> retry(retryPolicy, () -> request.apply(bucket), result));
    try {
      while (!env.join(worker, POLL)) {
        failIfTimedOut(startNanos, retryPolicy, result);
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

  private void failIfTimedOut(
      long startNanos, RetryPolicy retryPolicy, CompletableFuture<?> result) {
    long now = env.nanoTime();
    CircuitBreaker.Open<LarderException> known = breaker.state();
    long silentNanos =
        known != null
            ? now - known.sinceNanos()
            : Math.min(now - startNanos, now - lastResponseNanos);
    long limitNanos =
        Math.max(
            retryPolicy.timeout().toNanos(),
            hasResponded || known != null ? 0 : firstTimeout.toNanos());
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

  private <T> void retry(
      RetryPolicy retryPolicy, Supplier<T> request, CompletableFuture<T> result) {
    Backoff backoff = retryPolicy.withMaxPause(MAX_PAUSE).begin(env);
    long failingSince = 0;
    try {
      for (boolean isFirst = true; !result.isDone(); isFirst = false) {
        try {
          T response = request.get();
          recordResponse();
          result.complete(response);
        } catch (LarderException e) {
          if (result.isDone()) {
            throw e;
          } else if (!isTransient(e)) {
            throw asFinal(e);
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
        // Date the outage from the last response to any request, so that one request that keeps
        // failing does not use up the timeouts of all the others.
        long respondedNanos = lastResponseNanos;
        markDown(respondedNanos - failingSince > 0 ? respondedNanos : failingSince, failure);
      }
      throw e;
    }
  }

  /**
   * Returns whether a failure may go away by itself. Credentials that worked and are now refused
   * even for a probe are probably being rotated. Credentials that only lack the right to write will
   * not gain it.
   */
  boolean isTransient(LarderException failure) {
    if (!failure.reason().isStoreRefusal() || !hasResponded) {
      return failure.reason() == Reason.STORE_UNAVAILABLE;
    }
    try {
      var _ = probe(store());
      return false;
    } catch (LarderException _) {
      return true;
    }
  }

  /**
   * Returns what the caller is told of a failure that is not {@linkplain #isTransient transient}.
   * Once the credentials are known to work, a denial concerns only that object or prefix.
   */
  LarderException asFinal(LarderException failure) {
    if (!hasResponded
        || (failure.reason() != Reason.STORE_DENIED && failure.reason() != Reason.ACCESS_DENIED)) {
      return failure;
    }
    // Programs see only EACCES, and the file system does not log that.
    if (loggedRefusals.size() < MAX_LOGGED_REFUSALS
        && loggedRefusals.add(String.valueOf(failure.getMessage()))) {
      LOG.warn(failure.getMessage());
    }
    return new LarderException(Reason.ACCESS_DENIED, String.valueOf(failure.getMessage()), failure);
  }

  private PlainBucket.Listing probe(PlainBucket bucket) {
    return bucket.list(prefix, "", 1);
  }

  private void markDown(long sinceNanos, LarderException cause) {
    if (breaker.open(cause, sinceNanos, MAX_PAUSE)) {
      LOG.warn("names and data are served as far as they are cached: {}", cause.getMessage());
      outage.recordFailure(sinceNanos, cause);
    }
    startProbing();
  }

  /** Starts to ask the bucket whether it is up, unless that is being done already. */
  void startProbing() {
    if (isProbing.compareAndSet(false, true)) {
      env.start(
          "bucket-probe",
          () -> {
            try {
              probeUntilUp();
            } finally {
              isProbing.set(false);
            }
            if (isDown() && !isClosed) {
              startProbing();
            }
          });
    }
  }

  private void probeUntilUp() {
    OutageTracker.Call attempts = outage.begin(RetryPolicy.ofRetries(Integer.MAX_VALUE));
    while (!isClosed) {
      try {
        var _ = probe(store());
        recordResponse();
        attempts.recordResponse();
        return;
      } catch (LarderException e) {
        try {
          attempts.pauseOrThrow(e);
        } catch (LarderException _) {
          // Even this retry policy has a timeout, but the probes must continue after it.
          env.sleep(PROBE_AFTER);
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
