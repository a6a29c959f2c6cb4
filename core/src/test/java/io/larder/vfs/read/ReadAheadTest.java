package io.larder.vfs.read;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;

/** Tests the detection of sequential streams, and the ranges that are prefetched for them. */
class ReadAheadTest {
  private static final long READ_BYTES = 128 << 10;
  private static final long MAX_READ_AHEAD_BYTES = 32 << 20;

  private final ReadAhead readAhead = new ReadAhead(MAX_READ_AHEAD_BYTES);

  @Test
  void twoStreamsOnOneHandleAreEachFollowedThoughTheirReadsComeOutOfOrder() {
    long second = 1L << 30;
    for (long index = 0; index < 100; index++) {
      long offset = (index < 4 ? index : index ^ 1) * READ_BYTES;
      for (long start : List.of(0L, second)) {
        ReadAhead.Plan plan = readAhead.plan(start + offset, READ_BYTES);
        if (index > 40) {
          assertThat(plan.until()).isEqualTo(start + offset + READ_BYTES + MAX_READ_AHEAD_BYTES);
        }
      }
    }
  }

  @Test
  void scatteredReadsFetchNothingAhead() {
    var random = new Random(1);
    for (int read = 0; read < 1000; read++) {
      assertThat(readAhead.plan(random.nextLong(1L << 40), 4 * READ_BYTES)).isNull();
    }
  }

  @Test
  void whatWasFetchedIsNotPlannedAgain() {
    readAhead.fetched(readAhead.plan(0, 4 * READ_BYTES), 4 << 20);
    assertThat(readAhead.plan(4 * READ_BYTES, READ_BYTES).from()).isEqualTo(4 << 20);
  }
}
