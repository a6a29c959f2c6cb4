package io.larder.vfs.watch;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.Objects;
import java.util.Random;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

/** Tests that the map accounts for its values and stays within its limit. A value is its weight. */
class BoundedMapTest {
  private static final int KEYS = 200;
  private static final int LIMIT = 100;

  private final BoundedMap<Integer, Integer> map = new BoundedMap<>(LIMIT, value -> value);

  private int storedWeight() {
    return IntStream.range(0, KEYS)
        .mapToObj(map::get)
        .filter(Objects::nonNull)
        .mapToInt(value -> value)
        .sum();
  }

  @Test
  void theWeightIsThatOfTheValuesAndStaysWithinTheLimit() {
    var random = new Random(1);
    for (int step = 0; step < 2000; step++) {
      int key = random.nextInt(KEYS);
      int value = random.nextInt(1, 10);
      switch (random.nextInt(4)) {
        case 0 -> map.put(key, value);
        case 1 -> map.compute(key, _ -> value);
        case 2 -> map.compute(key, _ -> null);
        default -> map.remove(key);
      }
      assertThat(map.weight()).isEqualTo(storedWeight()).isLessThanOrEqualTo(LIMIT);
    }
    map.clear();
    assertThat(map.weight()).isZero();
    assertThat(storedWeight()).isZero();
  }

  @Test
  void noMoreIsEvictedThanIsNeeded() {
    IntStream.range(0, KEYS).forEach(key -> map.put(key, 1));
    assertThat(storedWeight()).isEqualTo(LIMIT);
  }
}
