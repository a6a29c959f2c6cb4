package io.larder.fuse.invalidation;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.vfs.model.Name;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Test;

class NameTableTest {
  private final MemorySegment memory = Arena.ofAuto().allocate(1 << 20, 8);
  private final MemorySegment marks = Arena.ofAuto().allocate(NameTable.MARKS_BYTES);

  /** It has 32 rows. */
  private final NameTable table = new NameTable(memory, marks, 0);

  private static NameTable.Entry entry(long inode, String name) {
    return new NameTable.Entry(inode, 1, Name.of(name));
  }

  @Test
  void aSuccessorFindsEveryNameUntilItsTimeIsUp() {
    assertThat(table.put(entry(5, "a"), 1, 100)).isTrue();
    assertThat(table.put(entry(5, "b".repeat(103)), 1, 200)).isTrue();
    assertThat(table.put(entry(5, "a"), 2, 150)).isTrue();
    assertThat(table.put(entry(37, "c"), 2, 300)).isTrue();

    var successor = new NameTable(memory, marks, 1L << 30);
    var all = new ArrayList<NameTable.Entry>();
    successor.forEach(160, all::add);
    assertThat(all).containsExactly(entry(5, "b".repeat(103)), entry(37, "c"));
    assertThat(successor.entriesOf(5, 120))
        .containsExactly(entry(5, "a"), entry(5, "b".repeat(103)));
    assertThat(successor.nanosLeft(5, 120)).isEqualTo(80);
  }

  @Test
  void aNameThatDoesNotFitEvictsNoOther() {
    IntStream.range(0, 8)
        .forEach(i -> assertThat(table.put(entry(31 + 32 * i, "n"), 1, 100)).isTrue());
    assertThat(table.put(entry(31 + 32 * 8, "n"), 1, 100)).isFalse();
    assertThat(table.put(entry(10, "n".repeat(104)), 1, 100)).isFalse();
    assertThat(table.entriesOf(31, 1)).hasSize(1);
    assertThat(table.put(entry(31 + 32 * 8, "n"), 100, 200)).isTrue();
  }
}
