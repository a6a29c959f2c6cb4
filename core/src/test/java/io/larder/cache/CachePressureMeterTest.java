package io.larder.cache;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import java.time.Duration;
import org.junit.jupiter.api.Test;

/** Tests when an object store is reported as slow. */
class CachePressureMeterTest {
  private static final Duration TICK = Duration.ofSeconds(1);

  private final Metrics metrics = new Metrics();
  private final CachePressureMeter meter = new CachePressureMeter(metrics);

  /**
   * Records this many small downloads, updates the meter once, and returns the store's slowness.
   */
  private double after(int downloads, long eachMillis) {
    for (int i = 0; i < downloads; i++) {
      metrics
          .timer(Metric.STORE_REQUEST_DURATION, "download")
          .record(Duration.ofMillis(eachMillis));
    }
    meter.update(TICK);
    return meter.pressure().storeSlowness();
  }

  @Test
  void downloadsThatWaitedForTheProcessToStartAreIgnored() {
    assertThat(after(0, 0)).isZero();
    assertThat(after(16, 5000)).isZero();
    assertThat(after(100, 20)).isBetween(0.05, 0.1);
  }

  @Test
  void aStoreThatStaysSlowIsReportedUntilDownloadsStop() {
    after(16, 700);

    assertThat(after(100, 700)).isBetween(3.0, 3.5);
    meter.update(Duration.ofMinutes(10));
    assertThat(meter.pressure().storeSlowness()).isLessThan(1);
  }

  @Test
  void oneLateDownloadIsNotASlowStore() {
    after(1, 20);

    assertThat(after(1, 3000)).isLessThan(1);
  }
}
