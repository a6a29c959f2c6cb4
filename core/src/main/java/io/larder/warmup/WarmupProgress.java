package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalInt;
import org.jspecify.annotations.Nullable;

/**
 * How far a warm-up is. Bytes are those of files, holes included.
 *
 * @param bytesDone bytes fetched so far; at the end, those that the last check found in the cache
 * @param bytesMissing what a check has not found; null before there is one
 * @param secondsLeft null until there is a rate to go by
 * @param held after a check alone, the bytes that each cache has
 * @param failures the first few files that could not be warmed, each in a sentence
 * @param reason why it failed, in a word, as in {@code NotCached}; else empty
 * @param message why it failed, in a sentence; else empty
 * @param skipped null from a Larder that follows no links
 */
public record WarmupProgress(
    Phase phase,
    long files,
    long bytesTotal,
    long bytesDone,
    @Nullable Long bytesMissing,
    long bytesPerSecond,
    @Nullable Long secondsLeft,
    Map<String, Long> held,
    List<String> failures,
    String reason,
    String message,
    @Nullable SkippedLinks skipped) {
  public static final WarmupProgress NONE = of(Phase.PLANNING, 0, 0, 0);

  /** The steps, in order. A warm-up that loses its turn is queued again. */
  public enum Phase {
    QUEUED,
    PLANNING,
    WARMING,
    VERIFYING,
    COMPLETE,
    FAILED
  }

  public static WarmupProgress of(Phase phase, long files, long bytesTotal, long bytesDone) {
    return new WarmupProgress(
        phase, files, bytesTotal, bytesDone, null, 0, null, Map.of(), List.of(), "", "", null);
  }

  /** The same counts, and this failure. */
  public WarmupProgress failedBy(LarderException why) {
    return new WarmupProgress(
        Phase.FAILED,
        files,
        bytesTotal,
        bytesDone,
        bytesMissing,
        0,
        null,
        held,
        failures,
        why.reason().camelCase(),
        why.getMessage(),
        skipped);
  }

  /** The outage that it failed by, if it was one. */
  public Optional<Reason> outage() {
    return Arrays.stream(Reason.values())
        .filter(kind -> kind.isOutage() && kind.camelCase().equals(reason))
        .findFirst();
  }

  public Optional<String> describeSkipped() {
    return Optional.ofNullable(skipped).flatMap(SkippedLinks::describe);
  }

  public boolean isOver() {
    return phase == Phase.COMPLETE || phase == Phase.FAILED;
  }

  /** Rounded down, so that 100 means all of it. */
  public int percent() {
    return bytesTotal == 0 && phase != Phase.COMPLETE ? 0 : percentOf(bytesDone);
  }

  /** As in "1.0 GiB of 4.0 GiB (25%), 100.0 MiB/s, 31 s left". */
  public String describeWarming() {
    return Units.formatSize(bytesDone)
        + " of "
        + Units.formatSize(bytesTotal)
        + " ("
        + percent()
        + "%)"
        + (secondsLeft == null
            ? ""
            : ", "
                + Units.formatSize(bytesPerSecond)
                + "/s, "
                + (secondsLeft < 600 ? secondsLeft + " s" : secondsLeft / 60 + " min")
                + " left");
  }

  public OptionalInt residentPercent() {
    return bytesMissing == null
        ? OptionalInt.empty()
        : OptionalInt.of(percentOf(bytesTotal - bytesMissing));
  }

  private int percentOf(long bytes) {
    return bytes >= bytesTotal
        ? 100
        : Math.clamp((long) ((double) bytes * 100 / (double) bytesTotal), 0, 99);
  }
}
