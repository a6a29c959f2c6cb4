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
 * Whether one back end is failing, and since when. All its callers share that start, so that calls
 * which queue behind each other fail together at the deadline, and do not each wait for as long
 * again.
 */
public final class OutageTracker {
  private static final Logger LOG = LoggerFactory.getLogger(OutageTracker.class);

  /** Short, as it is added to the pause that programs see. */
  private static final Duration MAX_PAUSE = Duration.ofSeconds(2);

  /** A lost connection is not worth a word. */
  private static final Duration WORTH_TELLING = Duration.ofSeconds(2);

  /** With no attempt for this long, nothing is known, and the next failure is a new outage. */
  private static final Duration FORGOTTEN_AFTER = Duration.ofSeconds(30);

  /** Longer, as an attempt may stall for a minute before it fails. */
  private static final Duration SHOWN_FOR = Duration.ofSeconds(90);

  private static final ScopedValue<Long> WAITING_SINCE = ScopedValue.newInstance();

  private record Spell(long sinceNanos, long lastNanos, String cause) {
    boolean isWorthTelling() {
      return lastNanos - sinceNanos >= WORTH_TELLING.toNanos();
    }
  }

  private final Environment env;
  private final String name;
  private volatile @Nullable Spell spell;
  private volatile @Nullable Timer timer;

  /** {@code name} completes "… again", as in "Redis answers". */
  public OutageTracker(Environment env, String name) {
    this.env = env;
    this.name = name;
  }

  /** The last failure, while the back end has been failing for more than a moment. */
  public Optional<String> trouble() {
    return Optional.ofNullable(spell)
        .filter(
            now -> now.isWorthTelling() && env.nanoTime() - now.lastNanos() < SHOWN_FOR.toNanos())
        .map(Spell::cause);
  }

  /** For a failure that its caller does not wait out. */
  public void note(long sinceNanos, LarderException failure) {
    fail(sinceNanos, failure);
  }

  /** From now on, each attempt that is answered is timed. */
  public void timeWith(Timer attempts) {
    timer = attempts;
  }

  /** Runs work whose calls count as having begun at this time, as others tried them until now. */
  public static void continuing(long sinceNanos, Runnable work) {
    ScopedValue.where(WAITING_SINCE, sinceNanos).run(work);
  }

  public Call begin(RetryPolicy patience) {
    return new Call(patience);
  }

  private synchronized long fail(long attemptNanos, LarderException failure) {
    Spell before = spell;
    if (before != null && attemptNanos - before.lastNanos() > FORGOTTEN_AFTER.toNanos()) {
      before = null;
    }
    var now =
        new Spell(
            before == null ? attemptNanos : before.sinceNanos(),
            env.nanoTime(),
            failure.getMessage());
    if (now.isWorthTelling() && (before == null || !before.isWorthTelling())) {
      LOG.warn("degraded: {}", now.cause());
    }
    spell = now;
    return now.sinceNanos();
  }

  private synchronized void end() {
    Spell last = spell;
    spell = null;
    if (last != null && last.isWorthTelling()) {
      LOG.info(
          "{} again, after {} s",
          name,
          TimeUnit.NANOSECONDS.toSeconds(env.nanoTime() - last.sinceNanos()));
    }
  }

  /** The attempts of one call. */
  public final class Call {
    private final RetryPolicy patience;
    private final Backoff backoff;
    private long attemptNanos = env.nanoTime();
    private final long startedNanos = WAITING_SINCE.orElse(attemptNanos);
    private boolean repeated;

    private Call(RetryPolicy patience) {
      this.patience = patience;
      // The timeout is applied below, from the start of the outage.
      this.backoff = RetryPolicy.ofRetries(patience.retries()).withMaxPause(MAX_PAUSE).begin(env);
    }

    /** The back end did its part, if only by refusing. */
    public void answered() {
      Timer attempts = timer;
      if (attempts != null) {
        attempts.record(env.nanoTime() - attemptNanos, TimeUnit.NANOSECONDS);
      }
      if (spell != null) {
        end();
      }
    }

    /**
     * Waits for the next attempt, or throws. The first failure is always repeated: it may be only a
     * connection from before the outage ended.
     */
    public void pauseOrThrow(LarderException failure) {
      long since = fail(attemptNanos, failure);
      long now = env.nanoTime();
      if (repeated && Math.max(now - since, now - startedNanos) >= patience.timeout().toNanos()) {
        throw new LarderException(
            failure.reason(),
            failure.getMessage()
                + "; gave up after the outage-timeout of "
                + patience.timeout().toSeconds()
                + " s",
            failure);
      }
      backoff.pauseOrThrow(failure);
      repeated = true;
      attemptNanos = env.nanoTime();
    }
  }
}
