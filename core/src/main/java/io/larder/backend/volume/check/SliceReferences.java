package io.larder.backend.volume.check;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.MetaScanner;
import io.larder.base.LongTable;
import java.util.HashSet;
import java.util.function.Consumer;
import java.util.stream.Stream;

/** Counts the references to every slice, by scanning all chunks rather than walking the tree. */
final class SliceReferences {

  private static final int SIZE = 0;
  private static final int REFERENCES = 1;
  private static final int FILE = 2;
  private static final int OBJECTS = 3;

  private final LongTable slices = new LongTable(4);

  /** Scans the metadata, and passes each chunk whose file no longer exists to {@code orphans}. */
  SliceReferences(MetaScanner scanner, Consumer<MetaScanner.StoredChunk> orphans) {
    scanner.forEachChunk(
        chunk -> {
          long file = chunk.isOrphan() ? 0 : chunk.inode();
          chunk.records().forEach(record -> count(record.id(), record.size(), file));
          if (chunk.isOrphan()) {
            orphans.accept(chunk);
          }
        });
    // Slices move from chunks to the delayed slices, so scanning in this order misses none that
    // moves.
    var seen = new HashSet<String>();
    scanner.forEachDelayedSlices(
        delayed -> {
          if (seen.add(delayed.id())) {
            delayed.slices().forEach(slice -> count(slice.id(), slice.sizeBytes(), 0));
          }
        });
  }

  private void count(long id, int sizeBytes, long file) {
    if (id != 0) {
      slices.set(id, SIZE, sizeBytes);
      slices.increment(id, REFERENCES);
      if (file != 0) {
        slices.set(id, FILE, file);
      }
    }
  }

  boolean has(long id) {
    return slices.contains(id);
  }

  Stream<SliceRef> all() {
    return slices.keys().mapToObj(id -> new SliceRef(id, (int) slices.get(id, SIZE)));
  }

  int size() {
    return slices.size();
  }

  long references(long id) {
    return slices.get(id, REFERENCES);
  }

  /** Returns one of the files that refer to the slice, or 0 if no existing file does. */
  long fileOf(long id) {
    return slices.get(id, FILE);
  }

  /** Counts an object as found if it is a block of a referenced slice. */
  void found(SliceBlock block, int blockBytes) {
    long id = block.sliceId();
    if (has(id)
        && block.equals(SliceBlock.at(id, (int) slices.get(id, SIZE), block.index(), blockBytes))) {
      slices.increment(id, OBJECTS);
    }
  }

  long objectsFound(long id) {
    return slices.get(id, OBJECTS);
  }
}
