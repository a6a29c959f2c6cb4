package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.Volume;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.redis.RedisClient;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.ByteArrayInputStream;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

@Tag("long")
class DumpReaderTest {
  @Test
  void aLoadDuringWhichRedisRestartsFailsAndLeavesNothing() {
    byte[] dump =
        TestVolume.juicefs("dump", TestVolume.unformatted().format().metaUrl())
            .output()
            .getBytes(UTF_8);
    try (var server = new RedisServer();
        RedisClient redis =
            Volume.connect(Access.of(Map.of("metaurl", server.newDatabase()), false))) {
      assertThatThrownBy(
              () ->
                  DumpReader.load(
                      Environment.SYSTEM,
                      redis,
                      new ByteArrayInputStream(dump),
                      settings -> {
                        server.crashAndRestart();
                        return settings;
                      }))
          .hasMessageContaining("restarted or failed over");

      assertThat(redis.isEmpty()).isTrue();
    }
  }
}
