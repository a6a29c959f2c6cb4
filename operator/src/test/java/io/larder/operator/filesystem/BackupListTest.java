package io.larder.operator.filesystem;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.dump.BackupStore;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class BackupListTest {
  @Test
  void theStatusHasTheNewestBackupsAndOneOfEachEarlierDayUpToABound() {
    Instant start = Instant.parse("2026-01-01T00:00:00Z");
    List<BackupStore.Backup> hourly =
        IntStream.range(0, 100 * 24)
            .mapToObj(hour -> start.plus(Duration.ofHours(hour)))
            .map(time -> new BackupStore.Backup("data/meta/" + time, 1, time, time))
            .toList();

    List<String> times = BackupList.of(hourly).stream().map(shown -> shown.time()).toList();

    assertThat(times)
        .hasSize(50)
        .startsWith("2026-04-10T23:00:00Z")
        .containsSequence("2026-04-10T04:00:00Z", "2026-04-09T23:00:00Z", "2026-04-08T23:00:00Z");
  }
}
