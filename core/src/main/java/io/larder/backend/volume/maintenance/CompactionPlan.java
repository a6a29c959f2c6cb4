package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.format.Slice;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/**
 * Describes the same bytes as a chunk's records with fewer records. Large pieces stay in their
 * slices, so their cached blocks remain valid. Adjacent small pieces are merged into new slices,
 * with zeros in place of short holes.
 *
 * @param kept the pieces of old slices that stay
 * @param runs for each new slice, the pieces that are merged into it
 */
record CompactionPlan(List<Slice> kept, List<List<Slice>> runs) {
  private static final int LARGE_BYTES = 1 << 20;

  static CompactionPlan of(List<Slice> records) {
    List<Slice> visible = Slice.overlay(records);
    Map<Long, Long> visibleBytes =
        visible.stream()
            .collect(Collectors.groupingBy(Slice::id, Collectors.summingLong(Slice::length)));
    // Keeping a piece keeps its whole slice in the store, so at least half of that must be visible.
    Predicate<Slice> isDense =
        piece -> 2 * visibleBytes.getOrDefault(piece.id(), 0L) >= piece.size();
    Predicate<Slice> isLargeAndDense =
        piece -> piece.length() >= LARGE_BYTES && isDense.test(piece);
    var groups = new ArrayList<List<Slice>>();
    for (Slice piece : visible) {
      Slice before = groups.isEmpty() ? null : groups.getLast().getLast();
      if (before == null
          || isLargeAndDense.test(before)
          || isLargeAndDense.test(piece)
          || piece.position() - before.end() >= LARGE_BYTES) {
        groups.add(new ArrayList<>());
      }
      groups.getLast().add(piece);
    }
    Predicate<List<Slice>> stays = group -> group.size() == 1 && isDense.test(group.getFirst());
    return new CompactionPlan(
        groups.stream().filter(stays).map(List::getFirst).toList(),
        groups.stream().filter(stays.negate()).toList());
  }

  int records() {
    return kept.size() + runs.size();
  }
}
