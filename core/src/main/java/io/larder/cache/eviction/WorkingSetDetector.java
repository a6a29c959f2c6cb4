package io.larder.cache.eviction;

import java.util.stream.Stream;

/**
 * Detects that the working set has changed. It distinguishes blocks that were abandoned from blocks
 * that are waiting for their turn in the next training epoch.
 *
 * <p>An idle timeout cannot do that. With shuffling, two reads of a block can be almost two epochs
 * apart, so a safe timeout would evict an old data set too late. This class asks instead whether
 * any equally old block is still being read.
 *
 * <p>It takes a run of recent misses, and finds the earliest previous use of any block that was
 * read again during that run. If the blocks last used before that time were still wanted, a
 * proportional share of the run's reads would have been of them. If that share is at least {@link
 * #THRESHOLD} reads and none occurred, all those blocks count as abandoned. A single read of such a
 * block withdraws the conclusion, except for the older blocks for which the evidence still
 * suffices.
 *
 * <p>Runs are tested at every length that is a power of two, so there is nothing to tune. Hits do
 * not lengthen a run, because a small, busy job is no evidence that a slow job has ended. Time is
 * counted in ticks, one for each visit to a block, so blocks do not age while the job is paused.
 */
final class WorkingSetDetector {
  /** The first tick. Blocks that the first scan finds on disk are given ticks below it. */
  static final long START = 1L << 31;

  /**
   * If this many reads are expected and none occurs, the chance of a false positive is about 1 in
   * 3,000. A cache of a few dozen blocks cannot wait for so many reads, and uses a lower threshold.
   */
  private static final double THRESHOLD = 8;

  private static final double MIN_THRESHOLD = 4;
  private static final int BLOCKS_PER_THRESHOLD_READ = 12;

  /**
   * Misses of blocks that were never seen reach the threshold once they add up to about this share
   * of the cache.
   */
  private static final double NEW_DATA_SHARE = 0.2;

  /**
   * Uses within this many ticks count as one visit, such as a block's read-ahead and the reads of
   * its pieces.
   */
  private static final int VISIT_TICKS = 8;

  private static final double STEP_WEIGHT = 2;
  private static final int LEVELS = 26;

  /** A run of misses, with the earliest previous use of any block that was read again during it. */
  private static final class Run {
    double weight;
    long earliest = START;

    void add(Run other) {
      weight += other.weight;
      earliest = Math.min(earliest, other.earliest);
    }

    void restart(long now) {
      weight = 0;
      earliest = now;
    }
  }

  private final Run step = new Run();

  /** For each length, the run in progress. {@link #doubled} joins it with the previous run. */
  private final Run[] current = Stream.generate(Run::new).limit(LEVELS).toArray(Run[]::new);

  private final Run[] doubled = Stream.generate(Run::new).limit(LEVELS).toArray(Run[]::new);

  /**
   * The run that first showed the current abandonment, extended by all reads since. {@link
   * #evidenceOldest} is the oldest tick in the cache at that time. They are kept because, as
   * abandoned blocks are evicted, the remaining ones become too few to reach the threshold alone.
   */
  private final Run evidence = new Run();

  private long evidenceOldest;
  private long now = START;
  private long abandonedBefore;
  private double threshold = THRESHOLD;
  private int visitTicks = 1;

  void setBlocks(int blocks) {
    threshold = Math.clamp((double) blocks / BLOCKS_PER_THRESHOLD_READ, MIN_THRESHOLD, THRESHOLD);
    visitTicks = Math.clamp(blocks / BLOCKS_PER_THRESHOLD_READ, 1, VISIT_TICKS);
  }

  long now() {
    return now;
  }

  boolean isSameVisit(long tick) {
    return now - tick <= visitTicks;
  }

  boolean isAbandoned(long tick) {
    return tick < abandonedBefore;
  }

  /** Records a read of a cached block. */
  void hit(long lastTick) {
    if (!isSameVisit(lastTick)) {
      now++;
      reused(lastTick);
    }
  }

  /**
   * Advances the clock for a block that is no evidence of what readers need, such as a written one.
   */
  void advance() {
    now++;
  }

  /**
   * Records the miss of a block that was read before. {@code oldest} is the oldest tick in the
   * cache.
   */
  void missAgain(long lastTick, long oldest) {
    reused(lastTick);
    miss(1, oldest);
  }

  /**
   * Records the miss of a block that has no known earlier use. {@code share} is its size as a
   * fraction of the cache.
   */
  void missFirst(double share, long oldest) {
    miss(Math.min(1, share * threshold / NEW_DATA_SHARE), oldest);
  }

  private void reused(long lastTick) {
    step.earliest = Math.min(step.earliest, lastTick);
    evidence.earliest = Math.min(evidence.earliest, lastTick);
    if (isAbandoned(lastTick)) {
      abandonedBefore = showsAbandonment(evidence, evidenceOldest) ? evidence.earliest : 0;
    }
  }

  private void miss(double weight, long oldest) {
    now++;
    step.weight += weight;
    if (step.weight < STEP_WEIGHT) {
      return;
    }
    evidence.add(step);
    for (int level = 0; level < LEVELS; level++) {
      Run run = current[level];
      run.add(step);
      doubled[level].add(step);
      test(run, oldest);
      test(doubled[level], oldest);
      if (run.weight >= THRESHOLD * (1L << level)) {
        doubled[level].restart(now);
        doubled[level].add(run);
        run.restart(now);
      }
    }
    step.restart(now);
  }

  private void test(Run run, long oldest) {
    if (!showsAbandonment(run, oldest)) {
      return;
    }
    if (!isAbandoned(oldest) || evidence.earliest <= oldest) {
      evidence.restart(now);
      evidence.add(run);
      evidenceOldest = oldest;
    }
    abandonedBefore = Math.max(abandonedBefore, run.earliest);
  }

  private boolean showsAbandonment(Run run, long oldest) {
    return run.weight * (run.earliest - oldest) >= threshold * (now - oldest);
  }
}
