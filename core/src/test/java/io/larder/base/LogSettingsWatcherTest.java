package io.larder.base;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Periodic;
import io.larder.simulation.ManualEnvironment;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Map;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Changes the files that stand for the logging's variables. */
class LogSettingsWatcherTest {
  @Test
  void aNewLevelTakesEffectWithoutARestart(@TempDir Path directory) throws IOException {
    Logger log = LoggerFactory.getLogger(LogSettingsWatcherTest.class);
    String before = LogSetup.environment().get(LogSetup.LEVEL_VARIABLE);
    Path file = Files.writeString(directory.resolve(LogSetup.LEVEL_VARIABLE), "error");
    var variables =
        Map.of(
            LogSettingsWatcher.DIRECTORY_VARIABLE,
            directory.toString(),
            LogSetup.LEVEL_VARIABLE,
            "error");
    try (var clock = new ManualEnvironment();
        Periodic _ = LogSettingsWatcher.start(clock, variables).orElseThrow()) {
      clock.advance(Duration.ofSeconds(2));
      assertThat(LogSetup.environment())
          .as("a file that has not changed")
          .containsEntry(LogSetup.LEVEL_VARIABLE, before);

      Files.writeString(file, "debug");
      clock.advance(Duration.ofSeconds(2));
      assertThat(log.isDebugEnabled()).isTrue();
    } finally {
      LogSetup.useLevel(before);
    }
  }
}
