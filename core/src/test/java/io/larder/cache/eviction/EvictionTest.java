package io.larder.cache.eviction;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cache.BlockId;
import io.larder.config.EvictionPolicy;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

/**
 * Checks the hit ratios of the eviction policies on the traces that were used to choose the
 * default.
 */
class EvictionTest {
  private static final int CACHE_BLOCKS = 1000;

  static List<Traces.Case> traces() {
    return Traces.cases(CACHE_BLOCKS);
  }

  private static double replay(Traces.Case trace, EvictionPolicy eviction, long seed) {
    return trace.replay().applyAsDouble(new Traces(eviction, CACHE_BLOCKS, seed));
  }

  @ParameterizedTest
  @MethodSource("traces")
  void theDefaultComesCloseToTheLimitOrBeatsLru(Traces.Case trace) {
    for (long seed = 1; seed <= 2; seed++) {
      // LRU adapts slightly sooner each time that the popular blocks change.
      double least =
          Double.isNaN(trace.limit())
              ? replay(trace, EvictionPolicy.LRU, seed)
                  - (trace.name().contains("changing") ? 0.02 : 0)
              : 0.9 * trace.limit();
      assertThat(replay(trace, EvictionPolicy.EPOCH, seed))
          .as("seed %d", seed)
          .isGreaterThanOrEqualTo(least);
    }
  }

  @ParameterizedTest
  @CsvSource({"150, 200", "300, 400"})
  void nothingOfAnOldDataSetLingersInASmallCacheWhateverTheShuffle(int cached, int blocks) {
    for (long seed = 1; seed <= 100; seed++) {
      assertThat(new Traces(EvictionPolicy.EPOCH, cached, seed).newDataSet(blocks, blocks, true, 3))
          .as("seed %d", seed)
          .isGreaterThanOrEqualTo(0.9 * cached / blocks);
    }
  }

  @ParameterizedTest
  @CsvSource({"LRU, 0.13, 0.18", "TWO_RANDOM, 0.19, 0.27", "NONE, 0, 0"})
  void theOtherPoliciesHaveTheirExpectedHitRatios(
      EvictionPolicy eviction, double least, double most) {
    assertThat(new Traces(eviction, CACHE_BLOCKS, 1).newDataSet(2000, 2000, true, 3))
        .isBetween(least, most);
  }

  @Property(tries = 30, seed = "1")
  void theTableAgreesWithAMap(@ForAll long seed) {
    var random = new Random(seed);
    var table = new BlockTable();
    var model = new LinkedHashMap<BlockId, Integer>();
    for (int step = 0; step < 5000; step++) {
      BlockId id = Traces.id(random.nextInt(1 + step / 2));
      int row = table.find(id);
      assertThat(row == BlockTable.NONE ? null : table.size(row)).isEqualTo(model.get(id));
      if (row == BlockTable.NONE) {
        model.put(id, 1 + random.nextInt(1000));
        table.add(id, model.get(id), EvictionQueue.MAIN);
      } else if (random.nextBoolean()) {
        model.putLast(id, model.get(id));
        table.makeNewest(row, EvictionQueue.MAIN);
      } else {
        model.remove(id);
        table.remove(row);
      }
    }
    assertThat(table.bytes()).isEqualTo(model.values().stream().mapToLong(size -> size).sum());
    for (BlockId id : model.keySet()) {
      assertThat(table.id(table.oldest(EvictionQueue.MAIN))).isEqualTo(id);
      table.remove(table.oldest(EvictionQueue.MAIN));
    }
  }
}
