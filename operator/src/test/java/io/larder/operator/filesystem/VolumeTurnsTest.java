package io.larder.operator.filesystem;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.simulation.ManualEnvironment;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

class VolumeTurnsTest {
  @AutoClose private final ManualEnvironment clock = new ManualEnvironment();
  private final VolumeTurns turns = new VolumeTurns(clock, "cleanup");
  private final List<String> started = new CopyOnWriteArrayList<>();

  private void request(String volume, Duration length) {
    turns.request(
        volume,
        () -> {
          started.add(volume);
          clock.sleep(length);
        });
    clock.settle();
  }

  @Test
  void aCleanupThatHangsKeepsOtherVolumesWaitingOnlyForItsTurn() {
    request("hung", Duration.ofDays(1));
    clock.advance(Duration.ofSeconds(29));
    request("other", Duration.ZERO);
    assertThat(started).containsExactly("hung");

    clock.advance(Duration.ofSeconds(1));
    request("hung", Duration.ofDays(1));
    request("other", Duration.ZERO);
    request("other", Duration.ZERO);
    assertThat(started).containsExactly("hung", "other", "other");
  }
}
