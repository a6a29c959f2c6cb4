package io.larder.simulation;

import java.util.stream.LongStream;

/** The seeds that a simulation runs with. They are fixed, so a build cannot fail by chance. */
public final class Seeds {
  /** The long tier sets {@code -Dlarder.seeds.times}, to try this many times more seeds. */
  public static final int TIMES = Integer.getInteger("larder.seeds.times", 1);

  private Seeds() {}

  /** Returns this many seeds, multiplied by {@link #TIMES}. */
  public static LongStream first(int count) {
    return exactly(count * TIMES);
  }

  /** Returns this many seeds, or only the one that {@code -Dlarder.seed} names. */
  public static LongStream exactly(int count) {
    Long only = Long.getLong("larder.seed");
    return only != null ? LongStream.of(only) : LongStream.rangeClosed(1, count);
  }
}
