package io.larder.backend.volume.seal;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.seal.source.SealSource;
import io.larder.base.concurrent.Environment;
import io.larder.config.Settings;
import io.larder.erofs.Erofs;
import io.larder.erofs.Inode;
import io.larder.os.buffer.BufferPool;
import io.larder.sealed.ImageManifest;
import io.larder.sealed.Piece;
import io.larder.vfs.model.FileType;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Goes through an image in the order of its addresses, and cuts it into segments for the workers.
 */
final class ImageAssembler implements AutoCloseable {
  private static final int SEGMENTS_AT_ONCE = 4;
  private static final int READERS = 64;

  private final SourceTree tree;
  private final ImageLayout layout;
  private final PieceTable pieces;
  private final Workers readers;
  private final Workers uploaders;
  private final BufferPool buffers;
  private final SegmentWriter writer;
  private final Pipeline pipeline;
  private @Nullable Segment current;

  ImageAssembler(
      Environment env,
      SealTarget target,
      SealSource source,
      SourceTree tree,
      ImageLayout layout,
      @Nullable BaseImage base,
      Draft draft,
      SealProgress progress) {
    this.tree = tree;
    this.layout = layout;
    this.pieces = new PieceTable(layout.rows(), target.temporaryDirectory());
    this.readers = new Workers(env, "seal-read", READERS);
    this.uploaders = new Workers(env, "seal-upload", target.options().get(Settings.MAX_UPLOADS));
    // Each worker may need a second buffer, and one more segment is being put together.
    this.buffers = new BufferPool(env, (2L * SEGMENTS_AT_ONCE + 1) * Segment.MAX_BYTES);
    this.writer =
        new SegmentWriter(
            env,
            target,
            draft,
            new PartLoader(source, tree, base, target.slices(), pieces, readers),
            buffers,
            uploaders,
            progress);
    this.pipeline = new Pipeline(env, "seal", SEGMENTS_AT_ONCE);
  }

  /** Writes everything but the manifest. */
  void writeTree(Instant now) {
    put(0, layout.superblock(now).encode());
    layout.forEachInode(this::addInode);
    layout.forEachInode(
        (inode, entry) -> {
          if (inode.type() != FileType.FILE && inode.bodyBytes() > 0) {
            putContent(inode, entry);
          }
        });
    layout.forEachInode(
        (inode, entry) -> {
          if (inode.type() == FileType.FILE && inode.bodyBytes() > 0) {
            addPieces(inode, entry);
          }
        });
    finish();

    for (long address = layout.pieceTable();
        address < layout.lengthBytes();
        address += Erofs.BLOCK_BYTES) {
      put(address, pieces.blockAt(address - layout.pieceTable()));
    }
    finish();
  }

  /** If an earlier attempt has written a manifest, that one stays. */
  void writeManifest(ImageManifest manifest) {
    put(ImageManifest.ADDRESS, ByteBuffer.wrap(manifest.encode()));
    finish();
  }

  private void addInode(Inode inode, int entry) {
    put(inode.address(), inode.encode());
    if (inode.tailBytes() > 0 && inode.type() == FileType.FILE) {
      addPieces(inode, entry);
    } else if (inode.tailBytes() > 0) {
      putContent(inode, entry);
    }
  }

  private void putContent(Inode inode, int entry) {
    long[] address = {inode.rangeAt(0).address()};
    if (inode.type() == FileType.SYMLINK) {
      put(address[0], ByteBuffer.wrap(tree.node(entry).detail()));
    } else {
      layout.packDirectory(
          entry,
          block -> {
            put(address[0], block);
            address[0] += Erofs.BLOCK_BYTES;
          });
    }
  }

  private void addPieces(Inode file, int entry) {
    long row = file.serial();
    for (long offset = 0; offset < file.lengthBytes(); offset += Piece.MAX_BYTES) {
      Inode.Range rest = file.rangeAt(offset);
      var part =
          new Segment.Part(
              entry,
              offset,
              row++,
              rest.address(),
              (int) Math.min(Piece.MAX_BYTES, rest.lengthBytes()));
      segmentFor(part.address(), part.lengthBytes()).add(part);
    }
  }

  private void put(long address, ByteBuffer bytes) {
    segmentFor(address, bytes.remaining()).put(address, bytes);
  }

  private Segment segmentFor(long address, int lengthBytes) {
    if (current != null && !current.accepts(address, lengthBytes)) {
      submit();
    }
    if (current == null) {
      current =
          new Segment(Erofs.roundDown(address), buffers.acquire(Segment.MAX_BYTES, Duration.ZERO));
    }
    return current;
  }

  private void submit() {
    Segment full = requireNonNull(current);
    current = null;
    pipeline.submit(() -> writer.write(full));
  }

  private void finish() {
    submit();
    pipeline.drain();
  }

  @Override
  public void close() {
    pipeline.close();
    Optional.ofNullable(current).ifPresent(Segment::close);
    readers.close();
    uploaders.close();
    buffers.close();
    pieces.close();
  }
}
