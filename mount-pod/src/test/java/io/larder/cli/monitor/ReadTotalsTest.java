package io.larder.cli.monitor;

import static org.assertj.core.api.Assertions.assertThat;

import org.junit.jupiter.api.Test;

class ReadTotalsTest {
  private static ReadTotals flow(double seconds, long requests) {
    return new ReadTotals("store", seconds, 10 * requests, requests, 0, 0, 0);
  }

  @Test
  void aRestartLosesNoCountsAndAddsNoTime() {
    ReadTotals earlier = flow(3600, 50);

    assertThat(flow(3601, 52).since(earlier)).isEqualTo(flow(1, 2));
    assertThat(flow(3601, 2).since(earlier)).as("a mount's").isEqualTo(flow(1, 2));
    assertThat(flow(1, 2).since(earlier)).as("a member's").isEqualTo(flow(1, 2));
  }
}
