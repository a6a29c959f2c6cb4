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
 * A snapshot of a warm-up's progress. Its byte counts are those of the files, holes included. It
 * passes between releases as JSON, so its components keep their names.
 *
 * @param bytesDone the bytes fetched so far; at the end, the bytes that the last check found in the
 *     cache
 * @param bytesMissing the bytes that a check did not find; null before the first check
 * @param secondsLeft null until there is a rate to estimate it from
 * @param held the bytes that each cache holds; only {@code --check} fills this in
 * @param failures a message for each of the first few files that could not be warmed
 * @param reason why it failed, in one word such as {@code NotCached}; otherwise empty
 * @param message why it failed, in a sentence; otherwise empty
 * @param skipped null if the snapshot comes from a release that follows no symbolic links
 * @param usage null, except in the last snapshot of a tenant's warm-up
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
    @Nullable SkippedLinks skipped,
    @Nullable TenantUsage usage) {
  public static final WarmupProgress NONE = of(Phase.PLANNING, 0, 0, 0);

  /**
   * The steps of a warm-up, in order. One that a higher priority interrupts goes back to {@code
   * QUEUED}.
   */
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
        phase,
        files,
        bytesTotal,
        bytesDone,
        null,
        0,
        null,
        Map.of(),
        List.of(),
        "",
        "",
        null,
        null);
  }

  /** Returns a copy with the same counts that has failed with this cause. */
  public WarmupProgress withFailure(LarderException cause) {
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
        cause.reason().camelCase(),
        cause.getMessage(),
        skipped,
        usage);
  }

  public WarmupProgress withUsage(TenantUsage used) {
    return new WarmupProgress(
        phase,
        files,
        bytesTotal,
        bytesDone,
        bytesMissing,
        bytesPerSecond,
        secondsLeft,
        held,
        failures,
        reason,
        message,
        skipped,
        used);
  }

  /**
   * Returns the reason for the failure if it was an outage, which makes the warm-up worth retrying.
   */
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

  /** Returns the percentage done. It is rounded down, so that 100 means every byte. */
  public int percent() {
    return bytesTotal == 0 && phase != Phase.COMPLETE ? 0 : percentOf(bytesDone);
  }

  /** Describes the progress, as in "1.0 GiB of 4.0 GiB (25%), 100.0 MiB/s, 31 s left". */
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

  /** Returns the percentage that a check found in the cache, or nothing before the first check. */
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
