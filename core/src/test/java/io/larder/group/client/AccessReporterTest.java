package io.larder.group.client;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.HashMap;
import java.util.Map;
import java.util.Random;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

class AccessReporterTest {
  @Test
  void samplesAddUpToTheTrueCounts() {
    Map<Long, Long> counts =
        LongStream.rangeClosed(1, 50)
            .boxed()
            .collect(Collectors.toMap(directory -> directory, directory -> 1000 * directory));
    var random = new Random(1);
    var sums = new HashMap<Long, Long>();

    for (int round = 0; round < 20_000; round++) {
      Map<Long, Long> sample = AccessReporter.sample(counts, 8, random);
      assertThat(sample).hasSizeLessThanOrEqualTo(8);
      sample.forEach((directory, bytes) -> sums.merge(directory, bytes, Long::sum));
    }

    counts.forEach(
        (directory, bytes) ->
            assertThat((double) sums.get(directory) / 20_000 / bytes).isBetween(0.8, 1.2));
  }
}
