package io.larder.backend.volume;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.redis.ScriptVolume;
import io.larder.config.Access;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.RedisServer;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Instant;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

/** Formats a volume while Redis is unreliable. */
class VolumeFormatterTest {
  @TempDir Path bucket;

  /**
   * Giving up at that point would leave a marker in the bucket, which would block every later
   * format.
   */
  @Test
  void anOutageOfRedisAfterTheMarkerIsWrittenIsRetried() {
    var cuts = new AtomicInteger();
    Path marker = bucket.resolve(Volume.markerKey("data"));
    try (var proxy = new FaultProxy(RedisServer.shared().newDatabase());
        MetaEngine engine = MetaEngines.open(Access.of(Map.of("metaurl", proxy.url()), false))) {
      proxy.setRule(
          _ ->
              Files.exists(marker) && cuts.incrementAndGet() <= 3
                  ? FaultProxy.Action.CUT
                  : FaultProxy.Action.PASS);

      VolumeFormatter.Result result =
          VolumeFormatter.format(
              engine,
              ScriptVolume.choices(bucket.toString(), 0),
              Access.of(Map.of("metaurl", proxy.url()), false),
              Instant.EPOCH);

      assertThat(cuts).hasValueGreaterThan(3);
      assertThat(result.created()).isTrue();
      assertThat(marker).hasContent(engine.settings().read().uuid());
    }
  }
}
