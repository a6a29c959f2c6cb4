package io.larder.backend.volume.seal;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.block.SliceReader;
import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.seal.source.SealSource;
import io.larder.backend.volume.seal.source.SourceNode;
import io.larder.base.Hashing;
import io.larder.erofs.Erofs;
import io.larder.sealed.Piece;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Finds the bytes and the hashes of a segment's parts. A part either keeps the slices that it has
 * in the base or the source, or is copied into the segment's buffer.
 */
record PartLoader(
    SealSource source,
    SourceTree tree,
    @Nullable BaseImage base,
    SliceReader slices,
    PieceTable pieces,
    Workers readers) {
  /** A smaller file is packed with its neighbours, so that it costs its readers no request. */
  private static final long MIN_SHARED_FILE_BYTES = Piece.MAX_BYTES;

  /** Shorter ranges are copied, so that no chunk has too many records. */
  private static final int MIN_AVERAGE_RANGE_BYTES = 64 << 10;

  /** Holds the hash of a whole piece of zeros, which is computed when it is first needed. */
  private static final class Zeros {
    static final byte[] HASH = Hashing.sha256(new byte[Piece.MAX_BYTES]);
  }

  /**
   * What was found for a part.
   *
   * @param shared where it is stored, by the addresses in the new image; empty for a hole, and null
   *     if it must be uploaded
   * @param isCopied whether its bytes are in the segment's buffer
   */
  record Loaded(Segment.Part part, @Nullable List<SliceRange> shared, boolean isCopied) {
    static Loaded copied(Segment.Part part) {
      return new Loaded(part, null, true);
    }
  }

  List<Loaded> load(Segment segment) {
    List<Loaded> loaded = readers.map(segment.parts(), part -> load(segment, part));
    Set<Segment.Part> fragments = fragmentsAmong(loaded);
    return fragments.isEmpty()
        ? loaded
        : readers.map(
            loaded, found -> fragments.contains(found.part()) ? copy(segment, found) : found);
  }

  private Loaded load(Segment segment, Segment.Part part) {
    Piece unchanged =
        base == null ? null : base.find(stampOf(part), part.lengthBytes()).orElse(null);
    if (base != null && unchanged != null) {
      record(part, unchanged.sha256());
      if (!part.isTail()) {
        return new Loaded(part, base.rangesOf(unchanged, part.address()), false);
      }
      base.read(unchanged, segment.bytesOf(part));
      return Loaded.copied(part);
    }

    SealSource.Located file = tree.locate(part.entry());
    SealSource.Content content = source.read(file, part.fileOffset(), segment.bytesOf(part));
    if (content instanceof SealSource.Content.Hole) {
      record(
          part,
          part.lengthBytes() == Piece.MAX_BYTES
              ? Zeros.HASH
              : Hashing.sha256(new byte[part.lengthBytes()]));
      return new Loaded(part, List.of(), false);
    }
    byte[] sha256 = Piece.hashOf(segment.bytesOf(part));
    record(part, sha256);
    Piece same =
        base == null || part.isTail() ? null : base.find(sha256, part.lengthBytes()).orElse(null);
    if (base != null && same != null) {
      return new Loaded(part, base.rangesOf(same, part.address()), true);
    } else if (content instanceof SealSource.Content.Stored(List<SliceRange> ranges)
        && file.node().lengthBytes() >= MIN_SHARED_FILE_BYTES) {
      return new Loaded(
          part,
          ranges.stream().map(range -> range.movedBy(part.address() - part.fileOffset())).toList(),
          true);
    }
    return Loaded.copied(part);
  }

  private Piece.Stamp stampOf(Segment.Part part) {
    SourceNode node = tree.node(part.entry());
    return node.isStampUnique()
        ? node.stamp().ofPiece(part.fileOffset() / Piece.MAX_BYTES)
        : Piece.Stamp.NONE;
  }

  /** Fills in the part's row of the piece table. */
  void record(Segment.Part part, byte[] sha256) {
    pieces.set(part.row(), new Piece(sha256, stampOf(part), part.address(), part.lengthBytes()));
  }

  /**
   * Returns the shared parts that would take too many records, even together with their neighbours.
   */
  private static Set<Segment.Part> fragmentsAmong(List<Loaded> loaded) {
    var fragments = new HashSet<Segment.Part>();
    var run = new ArrayList<Segment.Part>();
    var ranges = new ArrayList<SliceRange>();
    Runnable endRun =
        () -> {
          long bytes = run.stream().mapToLong(Segment.Part::lengthBytes).sum();
          if (bytes < (long) MIN_AVERAGE_RANGE_BYTES * SliceRange.joinAll(ranges).size()) {
            fragments.addAll(run);
          }
          run.clear();
          ranges.clear();
        };
    for (Loaded found : loaded) {
      List<SliceRange> shared = found.shared();
      if (shared != null && !shared.isEmpty()) {
        if (!ranges.isEmpty() && !ranges.getLast().isContinuedBy(shared.getFirst())) {
          endRun.run();
        }
        run.add(found.part());
        ranges.addAll(shared);
      }
    }
    endRun.run();
    return fragments;
  }

  private Loaded copy(Segment segment, Loaded found) {
    Segment.Part part = found.part();
    if (!found.isCopied()) {
      slices.read(
          requireNonNull(found.shared()),
          part.address(),
          segment.bytes(part.address(), Erofs.roundUp(part.lengthBytes())));
    }
    return Loaded.copied(part);
  }
}
