package io.larder.backend.volume.seal;

import io.larder.backend.volume.format.SliceRange;
import io.larder.base.Hashing;
import io.larder.erofs.Erofs;
import io.larder.erofs.ErofsReader;
import io.larder.sealed.ImageManifest;
import io.larder.sealed.ImageValidator;
import io.larder.sealed.Piece;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.file.Path;
import java.util.Arrays;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;

/**
 * The image with which a new version shares its data. A piece is found by its stamp, which saves
 * reading the file, or else by its hash, which covers files that were copied, moved or touched.
 */
final class BaseImage implements AutoCloseable {
  private final StoredImage file;
  private final ErofsReader tree;
  private final PieceTable pieces;

  /** A hash table with linear probing. A cell holds a row's number plus 1, or 0 if it is free. */
  private final ScratchFile cells;

  private final long cellCount;
  private long rows;

  /** Validates the image, and indexes its pieces. */
  BaseImage(StoredImage file, Path temporaryDirectory) {
    this.file = file;
    this.tree = file.openTree();
    long maxRows =
        Math.max(0, tree.bytes().lengthBytes() - ImageManifest.read(tree).pieceTable())
            / Piece.ROW_BYTES;
    this.cellCount = 3 * maxRows + 1;
    this.pieces = new PieceTable(maxRows, temporaryDirectory);
    this.cells = new ScratchFile(temporaryDirectory);
    try {
      cells.growTo(cellCount * Long.BYTES);
      var _ = ImageValidator.validate(tree, (_, piece) -> add(piece));
    } catch (RuntimeException e) {
      close();
      throw e;
    }
  }

  private void add(Piece piece) {
    pieces.set(rows++, piece);
    claim(cellOf(piece.stamp()));
    claim(cellOf(piece.sha256()));
  }

  private void claim(long cell) {
    if (cells.get(cell) == 0) {
      cells.set(cell, rows);
    }
  }

  private long cellOf(Piece.Stamp stamp) {
    return probe(Hashing.mix(stamp.high(), stamp.low()), piece -> piece.stamp().equals(stamp));
  }

  private long cellOf(byte[] sha256) {
    return probe(ByteBuffer.wrap(sha256).getLong(), piece -> Arrays.equals(piece.sha256(), sha256));
  }

  /** Returns the first cell that is free, or whose piece matches. */
  private long probe(long hash, Predicate<Piece> matches) {
    long cell = Math.floorMod(hash, cellCount);
    while (cells.get(cell) != 0 && !matches.test(pieces.get(cells.get(cell) - 1))) {
      cell = (cell + 1) % cellCount;
    }
    return cell;
  }

  private Optional<Piece> pieceIn(long cell, int lengthBytes) {
    return cells.get(cell) == 0
        ? Optional.empty()
        : Optional.of(pieces.get(cells.get(cell) - 1))
            .filter(piece -> piece.lengthBytes() == lengthBytes);
  }

  Optional<Piece> find(Piece.Stamp stamp, int lengthBytes) {
    return stamp.equals(Piece.Stamp.NONE) ? Optional.empty() : pieceIn(cellOf(stamp), lengthBytes);
  }

  Optional<Piece> find(byte[] sha256, int lengthBytes) {
    return pieceIn(cellOf(sha256), lengthBytes);
  }

  /**
   * Returns where a piece is stored, as if it began at this address. A piece in blocks comes with
   * the zeros that fill its last one, so that neighbours stay neighbours in their slice.
   */
  List<SliceRange> rangesOf(Piece piece, long address) {
    long count =
        piece.address() % Erofs.BLOCK_BYTES == 0
            ? Erofs.roundUp(piece.lengthBytes())
            : piece.lengthBytes();
    return file.locate(piece.address(), count).stream()
        .map(range -> range.movedBy(address - piece.address()))
        .toList();
  }

  /** Reads a short piece. Its neighbours, which are likely to be next, stay in memory. */
  void read(Piece piece, MemorySegment into) {
    into.asByteBuffer().put(tree.bytes().read(piece.address(), piece.lengthBytes()));
  }

  void invalidate() {
    file.invalidate();
  }

  @Override
  public void close() {
    pieces.close();
    cells.close();
  }
}
