package io.larder.stats;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

/** Tests the difference between two samples when the process has restarted in between. */
class ReadTotalsTest {
  private static ReadTotals totals(double seconds, long requests) {
    return new ReadTotals("store", seconds, 10 * requests, requests, 0, 0, 0);
  }

  @Test
  void aRestartLosesNoCountsAndAddsNoTime() {
    ReadTotals earlier = totals(3600, 50);

    assertThat(totals(3601, 52).since(earlier)).isEqualTo(totals(1, 2));
    assertThat(totals(3601, 2).since(earlier)).as("a mount's").isEqualTo(totals(1, 2));
    assertThat(totals(1, 2).since(earlier)).as("a member's").isEqualTo(totals(1, 2));
  }
}
