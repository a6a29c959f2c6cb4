package io.larder.cache.eviction;

import java.util.stream.Stream;

/**
 * Tells blocks that wait for their turn in the next epoch from blocks that were abandoned.
 *
 * <p>Idle time alone cannot: in shuffled epochs a block may rest for nearly two epochs, and by then
 * a new data set should have taken over. So this asks whether anything as old is still being read.
 * Take a run of recent misses, and the earliest last use among all the blocks that were read again
 * meanwhile. If the time before that were still in demand, it would have got about its share of the
 * run. Where that share comes to {@link #PROOF} reads and it got none, all that was last used then
 * is abandoned. One read of that time withdraws the verdict, but for what is still proven without
 * it.
 *
 * <p>Runs of every length are tested, by powers of two, so there is nothing to tune. Hits add
 * nothing to a run: a small busy job must not pass for proof that a slow one has ended. Time is
 * counted in visits to blocks, so a pause ages nothing.
 */
final class WorkingSetDetector {
  /** Blocks that are found at a start get the stamps below this one. */
  static final long START = 1L << 31;

  /**
   * Chance gives no read where this many are due in about one test of 3,000. A cache of a few dozen
   * blocks cannot wait for so many.
   */
  private static final double PROOF = 8;

  private static final double LEAST_PROOF = 4;
  private static final int BLOCKS_PER_PROOF = 12;

  /** Blocks that were never seen prove as much once they come to about this share of the cache. */
  private static final double NEW_DATA_SHARE = 0.2;

  /** Uses that are this close are one visit: the pieces of a block, and its read-ahead. */
  private static final int VISIT_TICKS = 8;

  private static final double STEP_WEIGHT = 2;
  private static final int LEVELS = 26;

  /** Some misses, and the earliest last use among the blocks that were read again meanwhile. */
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

  /** For each length, the run under way, and the same together with the one before it. */
  private final Run[] current = Stream.generate(Run::new).limit(LEVELS).toArray(Run[]::new);

  private final Run[] doubled = Stream.generate(Run::new).limit(LEVELS).toArray(Run[]::new);

  /**
   * The run that first proved the present verdict, carried on since, and the oldest stamp of that
   * moment. As abandoned blocks go, the rest become too few to be proven so by themselves.
   */
  private final Run witness = new Run();

  private long witnessOldest;
  private long now = START;
  private long abandonedBefore;
  private double proof = PROOF;
  private int visitTicks = 1;

  void setBlocks(int blocks) {
    proof = Math.clamp((double) blocks / BLOCKS_PER_PROOF, LEAST_PROOF, PROOF);
    visitTicks = Math.clamp(blocks / BLOCKS_PER_PROOF, 1, VISIT_TICKS);
  }

  long now() {
    return now;
  }

  boolean isSameVisit(long stamp) {
    return now - stamp <= visitTicks;
  }

  boolean isAbandoned(long stamp) {
    return stamp < abandonedBefore;
  }

  /** A cached block was read. */
  void hit(long lastStamp) {
    if (!isSameVisit(lastStamp)) {
      now++;
      reused(lastStamp);
    }
  }

  /** A block came that says nothing of what readers want. */
  void pass() {
    now++;
  }

  /** A block that was read before has missed. {@code oldest} is the oldest stamp in the cache. */
  void missAgain(long lastStamp, long oldest) {
    reused(lastStamp);
    miss(1, oldest);
  }

  /** A block that is not remembered has missed. It takes this share of the cache. */
  void missFirst(double share, long oldest) {
    miss(Math.min(1, share * proof / NEW_DATA_SHARE), oldest);
  }

  private void reused(long lastStamp) {
    step.earliest = Math.min(step.earliest, lastStamp);
    witness.earliest = Math.min(witness.earliest, lastStamp);
    if (isAbandoned(lastStamp)) {
      abandonedBefore = proves(witness, witnessOldest) ? witness.earliest : 0;
    }
  }

  private void miss(double weight, long oldest) {
    now++;
    step.weight += weight;
    if (step.weight < STEP_WEIGHT) {
      return;
    }
    witness.add(step);
    for (int level = 0; level < LEVELS; level++) {
      Run run = current[level];
      run.add(step);
      doubled[level].add(step);
      test(run, oldest);
      test(doubled[level], oldest);
      if (run.weight >= PROOF * (1L << level)) {
        doubled[level].restart(now);
        doubled[level].add(run);
        run.restart(now);
      }
    }
    step.restart(now);
  }

  private void test(Run run, long oldest) {
    if (!proves(run, oldest)) {
      return;
    }
    if (!isAbandoned(oldest) || witness.earliest <= oldest) {
      witness.restart(now);
      witness.add(run);
      witnessOldest = oldest;
    }
    abandonedBefore = Math.max(abandonedBefore, run.earliest);
  }

  private boolean proves(Run run, long oldest) {
    return run.weight * (run.earliest - oldest) >= proof * (now - oldest);
  }
}
