package io.larder.group.membership;

import static java.util.Objects.requireNonNullElse;

import io.larder.cache.CachePressure;
import io.larder.config.Units;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What a member last said of its work. Only status reads it.
 *
 * @param hitBytes bytes it sent to peers from its cache, since it started
 * @param missBytes bytes it sent to peers after fetching them
 * @param downloadedBytes bytes it got from the object store
 * @param trouble why some of its disks take no blocks
 * @param migration null unless it has blocks to hand over, or has yet to look for them
 * @param drained whether it is draining and has handed everything over
 */
public record MemberReport(
    long capacityBytes,
    long usedBytes,
    long pinnedBytes,
    long hitBytes,
    long missBytes,
    long downloadedBytes,
    @Nullable String trouble,
    @Nullable Moving migration,
    boolean drained,
    int failingDisks,
    Reads reads,
    CachePressure strain) {
  public static final MemberReport NONE =
      new MemberReport(0, 0, 0, 0, 0, 0, null, null, false, 0, Reads.NONE, CachePressure.NONE);

  /** The reads that it has answered and the time that they took, in the time that it has run. */
  public record Reads(long count, double seconds, double uptimeSeconds) {
    public static final Reads NONE = new Reads(0, 0, 0);
  }

  public MemberReport {
    reads = requireNonNullElse(reads, Reads.NONE);
    strain = requireNonNullElse(strain, CachePressure.NONE);
  }

  /** How far a migration is. The time is null until there is a rate to go by. */
  public record Moving(long totalBytes, long leftBytes, @Nullable Long secondsLeft) {
    /** Members move at the same time, so the slowest decides. */
    public Moving and(Moving other) {
      return new Moving(
          totalBytes + other.totalBytes,
          leftBytes + other.leftBytes,
          Stream.of(secondsLeft, other.secondsLeft)
              .filter(Objects::nonNull)
              .max(Long::compare)
              .orElse(null));
    }

    public String describe() {
      return totalBytes == 0
          ? "looking for blocks to move"
          : Units.formatSize(leftBytes)
              + " of "
              + Units.formatSize(totalBytes)
              + " left to move"
              + (secondsLeft == null ? "" : ", about " + secondsLeft + " s");
    }
  }
}
