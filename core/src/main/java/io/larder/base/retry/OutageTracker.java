package io.larder.base.retry;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.micrometer.core.instrument.Timer;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.TimeUnit;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Tracks whether one back end is failing, and since when. All callers measure their timeout from
 * that shared start. So calls that are queued behind each other fail together, and do not each wait
 * for a full timeout.
 */
public final class OutageTracker {
  private static final Logger LOG = LoggerFactory.getLogger(OutageTracker.class);

  /** The pause between attempts is short, because it adds to the delay that programs see. */
  private static final Duration MAX_PAUSE = Duration.ofSeconds(2);

  /** Shorter outages, such as one lost connection, are neither logged nor reported. */
  private static final Duration REPORT_AFTER = Duration.ofSeconds(2);

  /**
   * After this long without an attempt the back end's state is unknown, so the next failure starts
   * a new outage.
   */
  private static final Duration FORGOTTEN_AFTER = Duration.ofSeconds(30);

  /**
   * How long an outage is still reported after its last failure. This is longer than {@link
   * #FORGOTTEN_AFTER}, because an attempt may stall for a minute before it fails.
   */
  private static final Duration REPORTED_FOR = Duration.ofSeconds(90);

  private static final ScopedValue<Long> WAITING_SINCE = ScopedValue.newInstance();

  private record Outage(long sinceNanos, long lastNanos, String cause) {
    boolean isReportable() {
      return lastNanos - sinceNanos >= REPORT_AFTER.toNanos();
    }
  }

  private final Environment env;
  private final String name;
  private volatile @Nullable Outage outage;
  private volatile @Nullable Timer timer;

  /**
   * @param name the start of the log message at the end of an outage, such as "Redis answers" for
   *     "Redis answers again"
   */
  public OutageTracker(Environment env, String name) {
    this.env = env;
    this.name = name;
  }

  /** Returns the last failure's message if the back end has been failing for more than a moment. */
  public Optional<String> problem() {
    return Optional.ofNullable(outage)
        .filter(
            now -> now.isReportable() && env.nanoTime() - now.lastNanos() < REPORTED_FOR.toNanos())
        .map(Outage::cause);
  }

  /** Records the failure of a call that will not be retried. */
  public void recordFailure(long sinceNanos, LarderException failure) {
    fail(sinceNanos, failure);
  }

  /** Records in this timer the duration of each later attempt that gets a response. */
  public void timeWith(Timer attempts) {
    timer = attempts;
  }

  /**
   * Runs work whose calls count as having started at this time. It is for work that was already
   * being retried elsewhere, so that its timeout does not start again.
   */
  public static void continuing(long sinceNanos, Runnable work) {
    ScopedValue.where(WAITING_SINCE, sinceNanos).run(work);
  }

  public Call begin(RetryPolicy retryPolicy) {
    return new Call(retryPolicy);
  }

  private synchronized long fail(long attemptNanos, LarderException failure) {
    Outage before = outage;
    if (before != null && attemptNanos - before.lastNanos() > FORGOTTEN_AFTER.toNanos()) {
      before = null;
    }
    var now =
        new Outage(
            before == null ? attemptNanos : before.sinceNanos(),
            env.nanoTime(),
            failure.getMessage());
    if (now.isReportable() && (before == null || !before.isReportable())) {
      LOG.warn("degraded: {}", now.cause());
    }
    outage = now;
    return now.sinceNanos();
  }

  private synchronized void end() {
    Outage last = outage;
    outage = null;
    if (last != null && last.isReportable()) {
      LOG.info(
          "{} again, after {} s",
          name,
          TimeUnit.NANOSECONDS.toSeconds(env.nanoTime() - last.sinceNanos()));
    }
  }

  /** The attempts of one call. */
  public final class Call {
    private final RetryPolicy retryPolicy;
    private final Backoff backoff;
    private long attemptNanos = env.nanoTime();
    private final long startedNanos = WAITING_SINCE.orElse(attemptNanos);
    private boolean hasRetried;

    private Call(RetryPolicy retryPolicy) {
      this.retryPolicy = retryPolicy;
      // The timeout is applied below, from the start of the outage.
      this.backoff =
          RetryPolicy.ofRetries(retryPolicy.retries()).withMaxPause(MAX_PAUSE).begin(env);
    }

    /** Records that the back end responded, even if with a refusal. This ends any outage. */
    public void recordResponse() {
      Timer attempts = timer;
      if (attempts != null) {
        attempts.record(env.nanoTime() - attemptNanos, TimeUnit.NANOSECONDS);
      }
      if (outage != null) {
        end();
      }
    }

    /**
     * Waits for the next attempt, or throws if the policy allows none. The first failure never
     * counts as a timeout, because its cause may be a stale connection from an outage that has
     * ended.
     */
    public void pauseOrThrow(LarderException failure) {
      long since = fail(attemptNanos, failure);
      long now = env.nanoTime();
      if (hasRetried
          && Math.max(now - since, now - startedNanos) >= retryPolicy.timeout().toNanos()) {
        throw new LarderException(
            failure.reason(),
            failure.getMessage()
                + "; gave up after the outage-timeout of "
                + retryPolicy.timeout().toSeconds()
                + " s",
            failure);
      }
      backoff.pauseOrThrow(failure);
      hasRetried = true;
      attemptNanos = env.nanoTime();
    }
  }
}
