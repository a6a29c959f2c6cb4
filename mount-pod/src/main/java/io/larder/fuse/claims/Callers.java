package io.larder.fuse.claims;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.concurrent.Environment;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.ClaimChannel;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/**
 * Asks the node plugin whom threads work for, and remembers the answers for a few seconds, after
 * which a thread's id may belong to another. Only the plugin can see the threads.
 *
 * <p>A program such as {@code cat} may have ended before the plugin looks for it, so its request
 * can wait for the answer. That normally takes less than a millisecond. In case the plugin is slow
 * or frozen, all such waits together get only a small share of the time.
 */
final class Callers {
  private static final Duration VALIDITY = Duration.ofSeconds(5);

  /** How long an answer is still used if no new one can be had, as while the plugin restarts. */
  private static final Duration FALLBACK_VALIDITY = Duration.ofMinutes(1);

  private static final Duration MAX_WAIT = Duration.ofMillis(100);
  private static final long MAX_BUDGET_NANOS = 2 * MAX_WAIT.toNanos();

  /** Each nanosecond of waiting must be earned by this many that pass. */
  private static final int NANOS_PER_WAITED_NANO = 20;

  private static final int SETS = 1024;
  private static final int WAYS = 4;

  private final Environment env;
  private final ClaimChannel channel;

  /** A set-associative table, so that a look-up needs no lock and no allocation. */
  private final AtomicReferenceArray<@Nullable Caller> cells =
      new AtomicReferenceArray<>(SETS * WAYS);

  private long budgetNanos = MAX_BUDGET_NANOS;
  private long budgetAtNanos;

  Callers(Environment env, ClaimChannel channel) {
    this.env = env;
    this.channel = channel;
    this.budgetAtNanos = env.nanoTime();
  }

  /** Returns at once, and asks the plugin if there is no recent answer. */
  Caller of(int thread) {
    Caller known = find(thread);
    if (known != null && isYounger(known, VALIDITY)) {
      return known;
    }
    CallerIdentity earlier =
        known != null && isYounger(known, FALLBACK_VALIDITY) ? known.identity() : null;
    var caller =
        new Caller(thread, env.nanoTime(), requireNonNullElse(earlier, CallerIdentity.UNKNOWN));
    Caller current = add(caller);
    if (current.equals(caller) && !channel.askAbout(thread)) {
      caller.giveUp();
    }
    return current;
  }

  private @Nullable Caller find(int thread) {
    int first = firstCellOf(thread);
    for (int cell = first; cell < first + WAYS; cell++) {
      Caller caller = cells.get(cell);
      if (caller != null && caller.thread == thread) {
        return caller;
      }
    }
    return null;
  }

  private static int firstCellOf(int thread) {
    return (thread & (SETS - 1)) * WAYS;
  }

  /** Replaces the thread's last entry or the set's oldest, unless another request was quicker. */
  private synchronized Caller add(Caller caller) {
    int first = firstCellOf(caller.thread);
    int chosen = first;
    long oldestNanos = caller.askedNanos;
    for (int cell = first; cell < first + WAYS; cell++) {
      Caller other = cells.get(cell);
      if (other != null && other.thread == caller.thread && isYounger(other, VALIDITY)) {
        return other;
      } else if (other == null || other.thread == caller.thread) {
        chosen = cell;
        break;
      } else if (other.askedNanos - oldestNanos < 0) {
        chosen = cell;
        oldestNanos = other.askedNanos;
      }
    }
    cells.set(chosen, caller);
    return caller;
  }

  private boolean isYounger(Caller caller, Duration age) {
    return env.nanoTime() - caller.askedNanos < age.toNanos();
  }

  void onAnswer(CallerIdentity.Answer answer) {
    Caller caller = find(answer.thread());
    if (caller != null) {
      caller.setAnswer(answer.identity());
    }
  }

  /** Returns the identity, or null if an answer may still come. */
  @Nullable CallerIdentity poll(Caller caller) {
    if (!caller.answer.isDone() && !isYounger(caller, VALIDITY)) {
      caller.giveUp();
    }
    return caller.identity();
  }

  /** As {@link #poll}, after a short wait if the budget allows one. */
  @Nullable CallerIdentity await(Caller caller) {
    if (!caller.answer.isDone() && isYounger(caller, MAX_WAIT)) {
      long start = env.nanoTime();
      long nanos = Math.min(spend(0), caller.askedNanos + MAX_WAIT.toNanos() - start);
      if (nanos > 0) {
        try {
          var _ = env.await(caller.answer, Duration.ofNanos(nanos));
        } catch (InterruptedException e) {
          Thread.currentThread().interrupt();
        }
        var _ = spend(env.nanoTime() - start);
      }
    }
    return poll(caller);
  }

  /** Returns what is left of the budget. */
  private synchronized long spend(long nanos) {
    long now = env.nanoTime();
    long earned = (now - budgetAtNanos) / NANOS_PER_WAITED_NANO;
    budgetNanos = Math.clamp(budgetNanos + earned - nanos, -MAX_BUDGET_NANOS, MAX_BUDGET_NANOS);
    budgetAtNanos = now;
    return budgetNanos;
  }
}
