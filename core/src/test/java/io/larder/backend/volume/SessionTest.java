package io.larder.backend.volume;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.time.Instant;
import java.util.Map;
import java.util.OptionalLong;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Compares a session's lease in Redis with the lease that its holder assumes. */
class SessionTest {
  @ParameterizedTest
  @CsvSource({"12s, 10m, 660000", "1s, 1s, 6000", "1190ms, 1s, 6950"})
  void redisEndsALeaseNoSoonerThanItsHolderDoes(
      String heartbeat, String timeout, long leaseMillis) {
    String url = TestVolume.unformatted().format().metaUrl();
    Options options =
        Options.NONE.with(Settings.HEARTBEAT, heartbeat).with(Settings.OUTAGE_TIMEOUT, timeout);
    try (Volume volume =
        Volume.open(Environment.SYSTEM, Access.of(Map.of("metaurl", url), false), Options.NONE)) {
      for (int round = 0; round < 5; round++) {
        Instant start = Instant.now();
        try (var session =
            new Session(Environment.SYSTEM, volume, OptionalLong.empty(), "/", options, _ -> {})) {
          long end = Long.parseLong(RedisServer.call(url, "ZSCORE", "allSessions", session.id()));
          assertThat(Instant.ofEpochSecond(end)).isAfterOrEqualTo(start.plusMillis(leaseMillis));
        }
      }
    }
  }
}
