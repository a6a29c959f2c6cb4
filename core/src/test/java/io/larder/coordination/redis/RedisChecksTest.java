package io.larder.coordination.redis;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.doctor.Finding;
import java.util.Map;
import org.junit.jupiter.api.Test;

/** Tests what {@code larder doctor} concludes from the output of Redis's INFO command. */
class RedisChecksTest {

  @Test
  void aRedisThatCouldLoseFilesIsNamed() {
    assertThat(
            RedisChecks.ofSettings(
                Map.of(
                    "maxmemory",
                    "100",
                    "used_memory",
                    "95",
                    "maxmemory_policy",
                    "allkeys-lru",
                    "aof_enabled",
                    "0",
                    "redis_version",
                    "5.0.7")))
        .extracting(Finding::cause)
        .containsExactly("RedisEvicts", "RedisFull", "RedisNotDurable", "OldRedis");
    assertThat(
            RedisChecks.ofSettings(
                Map.of(
                    "maxmemory",
                    "0",
                    "maxmemory_policy",
                    "allkeys-lru",
                    "aof_enabled",
                    "1",
                    "redis_version",
                    "10.0.0")))
        .extracting(Finding::level)
        .containsExactly(Finding.Level.OK);
  }
}
