package io.larder.group.membership;

import static java.util.Objects.requireNonNullElse;

import io.larder.cache.CachePressure;
import io.larder.config.Units;
import java.util.Objects;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The statistics that a member sends with each heartbeat. They are for status and monitoring, and
 * have no effect on placement. This record and those within it are stored in the registry as JSON,
 * so their component names must not change.
 *
 * @param hitBytes the bytes that the member has sent to peers from its cache since it started
 * @param missBytes the bytes that it has sent to peers after fetching them
 * @param downloadedBytes the bytes that it has downloaded from the object store
 * @param trouble why some of its disks accept no blocks, or null if all of them do
 * @param migration the progress of rebalancing, or null if the member has checked that it has no
 *     blocks to move
 * @param drained whether the member is draining and has moved all its blocks
 * @param strain the pressure on the member's cache
 */
public record MemberReport(
    long capacityBytes,
    long usedBytes,
    long pinnedBytes,
    long hitBytes,
    long missBytes,
    long downloadedBytes,
    @Nullable String trouble,
    @Nullable RebalanceProgress migration,
    boolean drained,
    int failingDisks,
    ReadStats reads,
    CachePressure strain) {
  public static final MemberReport NONE =
      new MemberReport(0, 0, 0, 0, 0, 0, null, null, false, 0, ReadStats.NONE, CachePressure.NONE);

  /**
   * How many reads the member has served, their total duration, and how long the member has been
   * running.
   */
  public record ReadStats(long count, double seconds, double uptimeSeconds) {
    public static final ReadStats NONE = new ReadStats(0, 0, 0);
  }

  /** Supplies defaults for the fields that a stored report lacks. */
  public MemberReport {
    reads = requireNonNullElse(reads, ReadStats.NONE);
    strain = requireNonNullElse(strain, CachePressure.NONE);
  }

  /**
   * The progress of rebalancing.
   *
   * @param totalBytes 0 while the member is still looking for blocks to move
   * @param secondsLeft an estimate, or null until the first block has been moved
   */
  public record RebalanceProgress(long totalBytes, long leftBytes, @Nullable Long secondsLeft) {
    /**
     * Combines the progress of two members. They work in parallel, so the time left is that of the
     * slower one.
     */
    public RebalanceProgress plus(RebalanceProgress other) {
      return new RebalanceProgress(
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
