package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.warmup.WarmupProgress.Phase;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.LinkedHashMap;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/** The counts behind a warm-up's {@link WarmupProgress}. */
final class ProgressCounter {
  static final int MAX_FAILURES = 20;

  private static final int MAX_SENTENCE_CHARS = 1000;
  private static final Duration RATE_OVER = Duration.ofSeconds(10);

  private record Sample(long nanos, long bytes) {}

  private final Environment env;
  final AtomicLong files = new AtomicLong();
  final AtomicLong bytesTotal = new AtomicLong();
  final AtomicLong bytesDone = new AtomicLong();
  final Map<String, Long> held = new ConcurrentHashMap<>();
  volatile SkippedLinks skipped = SkippedLinks.NONE;

  private final Map<String, LarderException> failures = new LinkedHashMap<>();
  private final Deque<Sample> samples = new ArrayDeque<>();
  private Phase phase = Phase.PLANNING;
  private @Nullable Long bytesMissing;
  private @Nullable LarderException cause;

  ProgressCounter(Environment env) {
    this.env = env;
  }

  synchronized void enter(Phase next) {
    phase = next;
    samples.clear();
    samples.add(new Sample(env.nanoTime(), bytesDone.get()));
  }

  synchronized void fail(LarderException why) {
    cause = why;
    phase = Phase.FAILED;
  }

  /** While a check runs, what it has missed so far is shown only if that is worse than before. */
  synchronized void missing(long bytes, boolean isFinal) {
    if (isFinal || bytes > Objects.requireNonNullElse(bytesMissing, 0L)) {
      bytesMissing = bytes;
    }
  }

  /** Returns whether there are too many to go on. */
  synchronized boolean addFailure(String path, LarderException why) {
    if (failures.size() < MAX_FAILURES) {
      failures.putIfAbsent(
          path,
          new LarderException(why.reason(), "cannot warm '" + path + "': " + why.getMessage()));
    }
    return failures.size() == MAX_FAILURES;
  }

  synchronized Optional<LarderException> firstFailure() {
    return failures.values().stream().findFirst();
  }

  synchronized void clearFailures() {
    failures.clear();
  }

  synchronized WarmupProgress progress(boolean isQueued) {
    long done = bytesDone.get();
    long rate = phase == Phase.WARMING && !isQueued ? rate(new Sample(env.nanoTime(), done)) : 0;
    boolean isOver = phase == Phase.COMPLETE || phase == Phase.FAILED;
    return new WarmupProgress(
        isQueued && !isOver ? Phase.QUEUED : phase,
        files.get(),
        bytesTotal.get(),
        done,
        bytesMissing,
        rate,
        rate == 0 ? null : Long.valueOf(Math.ceilDiv(Math.max(0, bytesTotal.get() - done), rate)),
        new TreeMap<>(held),
        failures.values().stream().map(ProgressCounter::sentence).toList(),
        cause == null ? "" : cause.reason().camelCase(),
        cause == null ? "" : sentence(cause),
        skipped);
  }

  private static String sentence(LarderException failure) {
    String text = failure.getMessage();
    return text.length() <= MAX_SENTENCE_CHARS ? text : text.substring(0, MAX_SENTENCE_CHARS) + "…";
  }

  private long rate(Sample now) {
    samples.add(now);
    while (samples.size() > 2 && now.nanos() - samples.getFirst().nanos() > RATE_OVER.toNanos()) {
      samples.removeFirst();
    }
    Sample first = samples.getFirst();
    return (long)
        ((double) (now.bytes() - first.bytes())
            * 1e9
            / (double) Math.max(1, now.nanos() - first.nanos()));
  }
}
