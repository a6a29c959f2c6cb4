package io.larder.backend.bucket.inode;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.config.Units;
import java.util.List;
import org.junit.jupiter.api.Test;

class PartLayoutTest {
  private static final long TIB = 1L << 40;

  @Test
  void aStreamOfUnknownLengthCanFillTheLargestObjectWithinS3sLimits() {
    List<PartLayout.Part> parts = PartLayout.GROWING.partsOf(5 * TIB);
    assertThat(parts).hasSizeLessThanOrEqualTo(10_000);
    long end = 0;
    for (int at = 0; at < parts.size(); at++) {
      assertThat(parts.get(at).number()).isEqualTo(at + 1);
      assertThat(parts.get(at).start()).isEqualTo(end);
      assertThat(parts.get(at).lengthBytes()).isBetween(8 * Units.MIB, (long) Integer.MAX_VALUE);
      assertThat(parts.get(at).lengthBytes() % (8 * Units.MIB)).isZero();
      end = parts.get(at).end();
    }
    assertThat(end).isEqualTo(5 * TIB);
    assertThat(PartLayout.GROWING.partAt(46 * Units.GIB).lengthBytes()).isEqualTo(8 * Units.MIB);
  }

  @Test
  void equalPartsHoldTenThousandOfThem() {
    PartLayout layout = PartLayout.equal(100);
    assertThat(layout.holds(1_000_000)).isTrue();
    assertThat(layout.holds(1_000_001)).isFalse();
    assertThat(layout.partsOf(250)).last().isEqualTo(new PartLayout.Part(3, 200, 250));
  }
}
