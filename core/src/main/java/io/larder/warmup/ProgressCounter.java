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

/**
 * The mutable counters from which a warm-up's {@link WarmupProgress} is made. It is thread-safe.
 */
final class ProgressCounter {
  static final int MAX_FAILURES = 20;

  private static final int MAX_MESSAGE_CHARS = 1000;
  private static final Duration RATE_INTERVAL = Duration.ofSeconds(10);

  private record Sample(long nanos, long bytes) {}

  private final Environment env;
  final AtomicLong files = new AtomicLong();
  final AtomicLong bytesTotal = new AtomicLong();
  final AtomicLong bytesDone = new AtomicLong();
  final Map<String, Long> bytesByCache = new ConcurrentHashMap<>();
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

  synchronized void fail(LarderException failure) {
    cause = failure;
    phase = Phase.FAILED;
  }

  /**
   * Records how many bytes a check has not found. The count of an unfinished check is shown only
   * once it exceeds the previous one.
   */
  synchronized void recordMissing(long bytes, boolean isFinal) {
    if (isFinal || bytes > Objects.requireNonNullElse(bytesMissing, 0L)) {
      bytesMissing = bytes;
    }
  }

  /**
   * Records a file that could not be warmed. Returns whether there are now too many failures to
   * continue.
   */
  synchronized boolean addFailure(String path, LarderException failure) {
    if (failures.size() < MAX_FAILURES) {
      failures.putIfAbsent(
          path,
          new LarderException(
              failure.reason(), "cannot warm '" + path + "': " + failure.getMessage()));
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
        new TreeMap<>(bytesByCache),
        failures.values().stream().map(ProgressCounter::messageOf).toList(),
        cause == null ? "" : cause.reason().camelCase(),
        cause == null ? "" : messageOf(cause),
        skipped,
        null);
  }

  private static String messageOf(LarderException failure) {
    String text = failure.getMessage();
    return text.length() <= MAX_MESSAGE_CHARS ? text : text.substring(0, MAX_MESSAGE_CHARS) + "…";
  }

  private long rate(Sample now) {
    samples.add(now);
    while (samples.size() > 2
        && now.nanos() - samples.getFirst().nanos() > RATE_INTERVAL.toNanos()) {
      samples.removeFirst();
    }
    Sample first = samples.getFirst();
    return (long)
        ((double) (now.bytes() - first.bytes())
            * 1e9
            / (double) Math.max(1, now.nanos() - first.nanos()));
  }
}
