package io.larder.vfs.read;

import static org.assertj.core.api.Assertions.assertThat;

import java.util.List;
import java.util.Random;
import org.junit.jupiter.api.Test;

class ReadAheadTest {
  private static final long PIECE = 128 << 10;
  private static final long MAX_LEAD = 32 << 20;

  private final ReadAhead readAhead = new ReadAhead(MAX_LEAD);

  @Test
  void twoStreamsOnOneHandleAreEachFollowedThoughTheirReadsComeOutOfOrder() {
    long second = 1L << 30;
    for (long piece = 0; piece < 100; piece++) {
      long offset = (piece < 4 ? piece : piece ^ 1) * PIECE;
      for (long start : List.of(0L, second)) {
        ReadAhead.Plan plan = readAhead.plan(start + offset, PIECE);
        if (piece > 40) {
          assertThat(plan.until()).isEqualTo(start + offset + PIECE + MAX_LEAD);
        }
      }
    }
  }

  @Test
  void scatteredReadsFetchNothingAhead() {
    var random = new Random(1);
    for (int read = 0; read < 1000; read++) {
      assertThat(readAhead.plan(random.nextLong(1L << 40), 4 * PIECE)).isNull();
    }
  }

  @Test
  void whatWasFetchedIsNotPlannedAgain() {
    readAhead.fetched(readAhead.plan(0, 4 * PIECE), 4 << 20);
    assertThat(readAhead.plan(4 * PIECE, PIECE).from()).isEqualTo(4 << 20);
  }
}
