package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.format.Slice;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.Predicate;
import java.util.stream.Collectors;

/**
 * How to say the same as a chunk's records with fewer. Large pieces stay where they are, so their
 * cached blocks stay good. Small neighbours are joined into new slices, with zeros for short holes.
 *
 * @param kept pieces of old slices
 * @param runs for each new slice, the pieces that it is made of
 */
record CompactionPlan(List<Slice> kept, List<List<Slice>> runs) {
  private static final int LARGE_BYTES = 1 << 20;

  static CompactionPlan of(List<Slice> records) {
    List<Slice> visible = Slice.overlay(records);
    Map<Long, Long> visibleBytes =
        visible.stream()
            .collect(Collectors.groupingBy(Slice::id, Collectors.summingLong(Slice::length)));
    // Keeping a piece keeps its whole slice in the store.
    Predicate<Slice> isDense =
        piece -> 2 * visibleBytes.getOrDefault(piece.id(), 0L) >= piece.size();
    Predicate<Slice> standsAlone = piece -> piece.length() >= LARGE_BYTES && isDense.test(piece);
    var groups = new ArrayList<List<Slice>>();
    for (Slice piece : visible) {
      Slice before = groups.isEmpty() ? null : groups.getLast().getLast();
      if (before == null
          || standsAlone.test(before)
          || standsAlone.test(piece)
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
