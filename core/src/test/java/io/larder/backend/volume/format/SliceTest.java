package io.larder.backend.volume.format;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;

/** Tests the decoding of slice records, and how later records hide earlier ones. */
class SliceTest {
  private static final int SPAN = 64;

  @Property(seed = "1", tries = 500)
  void anOverlayShowsWhatPaintingEachByteWould(@ForAll long seed) {
    var random = new Random(seed);
    var records = new ArrayList<Slice>();
    for (int count = random.nextInt(12); count > 0; count--) {
      int position = random.nextInt(SPAN);
      records.add(
          new Slice(
              position,
              random.nextInt(5),
              2 * SPAN,
              random.nextInt(SPAN),
              random.nextInt(SPAN - position + 1)));
    }

    List<Slice> visible = Slice.overlay(records);

    assertThat(paint(visible.reversed())).isEqualTo(paint(records)).isEqualTo(paint(visible));
    assertThat(visible)
        .isSortedAccordingTo(Comparator.comparingInt(Slice::position))
        .noneMatch(slice -> slice.id() == 0 || slice.length() == 0);
  }

  private static long[] paint(List<Slice> slices) {
    long[] bytes = new long[SPAN];
    for (Slice slice : slices) {
      for (int i = 0; i < slice.length(); i++) {
        bytes[slice.position() + i] = slice.id() == 0 ? 0 : slice.id() * 1000 + slice.offset() + i;
      }
    }
    return bytes;
  }

  @Test
  void aRecordThatPointsOutsideItsSliceIsAnError() {
    byte[] stored =
        ByteBuffer.allocate(24).putInt(0).putLong(7).putInt(10).putInt(5).putInt(6).array();
    assertThatThrownBy(() -> Slice.decode(2, stored)).hasMessageContaining("damaged");
    assertThatThrownBy(() -> Slice.decode(2, new byte[23])).hasMessageContaining("damaged");
  }
}
