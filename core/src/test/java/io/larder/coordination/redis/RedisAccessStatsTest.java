package io.larder.coordination.redis;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.group.TestGroup;
import io.larder.group.membership.AccessStats;
import io.larder.testkit.RedisServer;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

/** Tests the scripts of the access statistics on a real Redis, and the sampling of reports. */
class RedisAccessStatsTest {
  @Test
  void countsDecayAndOnlyTheHottestStay() {
    try (var group = new TestGroup()) {
      AccessStats stats = group.registry.accessStats();
      stats.add(Map.of(1L, 1L << 30));
      RedisServer.call(group.url, "HINCRBY", "larder:v1:group:gpu:heat-clock", "since", -10 * 3600);
      assertThat(stats.hottest(1).getFirst().bytes()).isBetween(1_000_000L, 1L << 20);

      stats.add(Map.of(2L, 1L << 21));
      stats.add(
          LongStream.range(3, 5000)
              .boxed()
              .collect(Collectors.toMap(directory -> directory, _ -> 10L)));

      List<AccessStats.DirectoryStats> spots = stats.hottest(9999);
      assertThat(spots)
          .hasSize(AccessStats.MAX_DIRECTORIES)
          .extracting(AccessStats.DirectoryStats::directory)
          .startsWith(2L, 1L);
      assertThat(spots.get(1).bytes()).isBetween(1_000_000L, 1L << 20);
      assertThat(RedisServer.call(group.url, "HLEN", "larder:v1:group:gpu:heat-last"))
          .isEqualTo("" + AccessStats.MAX_DIRECTORIES);
    }
  }
}
