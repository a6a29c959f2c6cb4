package io.larder.backend.volume.seal;

import io.larder.erofs.Erofs;
import io.larder.sealed.Piece;
import java.nio.ByteBuffer;
import java.nio.file.Path;

/** The rows of a piece table, in a temporary file. Threads may set different rows at once. */
final class PieceTable implements AutoCloseable {
  private final ScratchFile file;

  PieceTable(long rows, Path temporaryDirectory) {
    this.file = new ScratchFile(temporaryDirectory);
    file.growTo(Erofs.roundUp(rows * Piece.ROW_BYTES));
  }

  Piece get(long row) {
    return Piece.decode(file.slice(row * Piece.ROW_BYTES, Piece.ROW_BYTES).asByteBuffer());
  }

  void set(long row, Piece piece) {
    file.slice(row * Piece.ROW_BYTES, Piece.ROW_BYTES).asByteBuffer().put(piece.encode());
  }

  /** Returns the block of the table that begins at this offset. */
  ByteBuffer blockAt(long offset) {
    return file.slice(offset, Erofs.BLOCK_BYTES).asByteBuffer();
  }

  @Override
  public void close() {
    file.close();
  }
}
