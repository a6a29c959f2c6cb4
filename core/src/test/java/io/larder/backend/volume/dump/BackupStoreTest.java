package io.larder.backend.volume.dump;

import static org.assertj.core.api.Assertions.assertThat;

import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import org.junit.jupiter.api.Test;

/** Tests which backups are kept as they age. */
class BackupStoreTest {
  @Test
  void halfAYearOfHourlyBackupsThinsOutAndKeepsEveryAge() {
    Instant start = Instant.parse("2026-01-01T00:00:00Z");
    var kept = new ArrayList<BackupStore.Backup>();
    for (int hour = 0; hour <= 180 * 24; hour++) {
      Instant made = start.plus(Duration.ofHours(hour));
      kept.add(new BackupStore.Backup("" + hour, 1, made, made));
      kept.removeAll(BackupStore.expired(kept, kept.getLast().made()));
    }

    Instant now = kept.getLast().made();
    assertThat(kept).hasSizeBetween(48 + 12 + 6 + 4, 48 + 14 + 8 + 6);
    assertThat(kept.getFirst().made()).isEqualTo(start);
    assertThat(kept)
        .filteredOn(backup -> Duration.between(backup.made(), now).toDays() < 2)
        .hasSize(48);
  }
}
