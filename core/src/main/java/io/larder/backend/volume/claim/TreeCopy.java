package io.larder.backend.volume.claim;

import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.CopyWriter;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.ArrayDeque;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.stream.Gatherers;

/**
 * Copies the entries beneath a directory, a few hundred in each round trip. The copies refer to the
 * same slices, so no object is read or written.
 *
 * <p>Each file is copied as it was at one instant, but different files at different instants. The
 * walk is depth-first, so its memory does not grow with the number of files.
 */
final class TreeCopy {
  private static final int LISTINGS_PER_STEP = 128;
  private static final int CHUNKS_PER_STEP = 512;

  private final MetaReader metadata;
  private final CopyWriter writer;

  TreeCopy(MetaReader metadata, CopyWriter writer) {
    this.metadata = metadata;
    this.writer = writer;
  }

  /**
   * Fills {@code top}, and returns the space of its entries. If the source holds the top or the
   * volume's snapshots, they are left out.
   */
  long copy(CopySource source, long top) {
    var skipped = new HashSet<>(Set.of(top));
    metadata
        .lookup(VolumeTree.ROOT, Name.of(VolumeTree.SNAPSHOTS))
        .ifPresent(snapshots -> skipped.add(snapshots.inode()));
    var pending = new ArrayDeque<>(List.of(CopyWriter.Listing.of(source.inode(), top)));
    long entries = 0;
    long spaceBytes = 0;
    while (!pending.isEmpty()) {
      CopyWriter.Batch batch =
          writer.copyEntries(pending.stream().limit(LISTINGS_PER_STEP).toList(), skipped);
      for (int i = 0; i < batch.listingsTaken(); i++) {
        pending.pop();
      }
      batch.remaining().forEach(pending::push);
      batch.largeFiles().forEach(this::copyChunks);
      entries += batch.entries();
      spaceBytes += batch.spaceBytes();
      source.progress().accept(entries);
    }
    if (!source.isWhole().getAsBoolean()) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY, "the source was deleted, and has given only a part");
    }
    return spaceBytes;
  }

  /** Fails if the file has changed, because its copy could then mix old and new chunks. */
  private void copyChunks(CopyWriter.LargeFile file) {
    Attributes before = file.source();
    metadata
        .chunkIndexes(before.inode(), before.lengthBytes())
        .boxed()
        .gather(Gatherers.windowFixed(CHUNKS_PER_STEP))
        .forEachOrdered(
            indexes -> {
              for (int done = 0; done < indexes.size(); ) {
                done += writer.copyChunks(file, indexes.subList(done, indexes.size()));
              }
            });
    if (metadata
        .find(before.inode())
        .map(InodeRecord::attributes)
        .filter(now -> now.changed().equals(before.changed()))
        .filter(now -> now.modified().equals(before.modified()))
        .isEmpty()) {
      throw new LarderException(
          Reason.OVERLOADED,
          "the file '"
              + file.name()
              + "' is too large to be copied in one step, and changed meanwhile; pause its writer");
    }
  }
}
