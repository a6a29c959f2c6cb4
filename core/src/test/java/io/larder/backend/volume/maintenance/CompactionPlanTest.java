package io.larder.backend.volume.maintenance;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.format.Slice;
import java.util.ArrayList;
import java.util.List;
import java.util.Random;
import java.util.stream.Stream;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;

/** Tests that a compaction plan shows the same bytes as the records that it replaces. */
class CompactionPlanTest {
  private static final int UNIT = 64 << 10;
  private static final int UNITS = Slice.CHUNK_BYTES / UNIT;

  /** For each unit of the chunk, which unit of which slice shows there. */
  private static long[] picture(Stream<Slice> oldestFirst) {
    long[] units = new long[UNITS];
    oldestFirst.forEach(
        record -> {
          for (int i = 0; i < record.length() / UNIT; i++) {
            units[record.position() / UNIT + i] =
                record.id() == 0 ? 0 : record.id() * UNITS + record.offset() / UNIT + i;
          }
        });
    return units;
  }

  @Property(tries = 200, seed = "1")
  void aPlanShowsTheSameBytesInFewRecordsThatDoNotOverlap(@ForAll long seed) {
    var random = new Random(seed);
    var records = new ArrayList<Slice>();
    for (int id = 1; id <= 300; id++) {
      int length = 1 + random.nextInt(random.nextInt(20) == 0 ? 200 : 3);
      int position = random.nextInt(UNITS - length);
      records.add(
          new Slice(
              position * UNIT, random.nextInt(10) == 0 ? 0 : id, length * UNIT, 0, length * UNIT));
    }
    CompactionPlan plan = CompactionPlan.of(records);

    assertThat(
            picture(
                Stream.concat(plan.kept().stream(), plan.runs().stream().flatMap(List::stream))))
        .isEqualTo(picture(records.stream()));
    assertThat(plan.records()).isLessThanOrEqualTo(129);
    for (List<Slice> run : plan.runs()) {
      assertThat(plan.kept())
          .noneMatch(
              piece ->
                  piece.position() < run.getLast().end()
                      && piece.end() > run.getFirst().position());
    }
  }

  @Test
  void farPiecesAreNotJoinedWithZerosAndAMostlyHiddenSliceIsReleased() {
    var large = new Slice(0, 1, 40 << 20, 0, 40 << 20);
    var hole = new Slice(2 << 20, 0, 0, 0, 38 << 20);
    var far = new Slice(60 << 20, 2, 10, 0, 10);

    assertThat(CompactionPlan.of(List.of(large, hole, far)))
        .isEqualTo(
            new CompactionPlan(
                List.of(far), List.of(List.of(new Slice(0, 1, 40 << 20, 0, 2 << 20)))));
  }
}
