package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.meta.redis.RedisEngine;
import io.larder.backend.volume.meta.redis.ScriptVolume;
import io.larder.base.concurrent.Environment;
import io.larder.redis.RedisClient;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.ByteArrayInputStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests that a load which fails says why, and leaves the database empty. */
@Tag("long")
class DumpReaderTest {
  @Test
  void aLoadDuringWhichRedisRestartsFailsAndLeavesNothing() {
    byte[] dump =
        TestVolume.juicefs("dump", TestVolume.unformatted().format().metaUrl())
            .output()
            .getBytes(UTF_8);
    try (var server = new RedisServer();
        RedisClient redis = ScriptVolume.connect(server.newDatabase())) {
      assertThatThrownBy(
              () ->
                  DumpReader.load(
                      new RedisEngine(Environment.SYSTEM, redis),
                      new ByteArrayInputStream(dump),
                      settings -> {
                        server.crashAndRestart();
                        return settings;
                      }))
          .hasMessageContaining("restarted or failed over");

      assertThat(redis.isEmpty()).isTrue();
    }
  }

  @Test
  void aDumpThatIsTruncatedAnywhereIsReportedAsCutShort() {
    String dump =
        TestVolume.juicefs("dump", TestVolume.unformatted().format().metaUrl()).output().strip();
    try (RedisClient redis = ScriptVolume.connect(RedisServer.shared().newDatabase())) {
      var engine = new RedisEngine(Environment.SYSTEM, redis);
      for (int length = 0; length < dump.length(); length++) {
        var part = new ByteArrayInputStream(dump.substring(0, length).getBytes(UTF_8));
        assertThatThrownBy(() -> DumpReader.load(engine, part, settings -> settings))
            .as("the first %d characters", length)
            .hasMessage("the dump is cut short");
      }
      assertThat(redis.isEmpty()).isTrue();
    }
  }
}
