package io.larder.backend.volume.dump;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.block.SliceReader;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Units;
import io.larder.os.buffer.BufferPool;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.UploadedSlice;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.List;

/**
 * Gives a new file of a live volume the contents that a file had in a backup.
 *
 * <p>A slice is shared only through a live chunk that still has it, in one atomic step. Any other
 * slice may be waiting for its deletion, which no reference count could stop once it has begun, or
 * may be unknown to the metadata, so that {@code gc} deletes it. Its bytes are copied to a new
 * slice.
 */
final class ContentRestore implements AutoCloseable {
  private static final long ENCODED_BUFFER_BYTES = 160 * Units.MIB;

  private final MetaReader metadata;
  private final Session session;
  private final int blockBytes;
  private final BufferPool encoded;
  private final BlockStore blocks;

  ContentRestore(Environment env, Volume volume, Session session) {
    this.metadata = volume.metadata();
    this.session = session;
    this.blockBytes = volume.settings().blockBytes();
    this.encoded = new BufferPool(env, ENCODED_BUFFER_BYTES);
    this.blocks = new BlockStore(env, volume, encoded, Options.NONE, new Metrics());
  }

  /**
   * Whether the volume still has this very version of the file. Its slice ids cannot have been used
   * again then, so a block that is newer than the backup was only uploaded late.
   */
  boolean isUnchanged(DumpEntry file) {
    Attributes dumped = file.attributes();
    return metadata
            .find(dumped.inode())
            .map(InodeRecord::attributes)
            .filter(
                live ->
                    live.modified().equals(dumped.modified())
                        && live.lengthBytes() == dumped.lengthBytes())
            .isPresent()
        && file.chunks().entrySet().stream()
            .allMatch(chunk -> has(dumped.inode(), chunk.getKey(), chunk.getValue()));
  }

  /** Fills an empty file. It fails with {@code OBJECT_MISSING} if a block is deleted meanwhile. */
  void restore(DumpEntry file, long target) {
    file.chunks()
        .forEach(
            (index, pieces) -> {
              if (!share(file.attributes().inode(), index, pieces, target)) {
                pieces.forEach(
                    piece -> copy(piece, index * Slice.CHUNK_BYTES + piece.position(), target));
              }
            });
  }

  private boolean has(long inode, long index, List<Slice> pieces) {
    return metadata.chunks(List.of(inode), index).stream()
        .map(
            chunk ->
                DumpFormat.Chunk.clipped(
                    chunk.records(), chunk.attributes().lengthBytes() - index * Slice.CHUNK_BYTES))
        .anyMatch(records -> Slice.overlay(records).equals(pieces));
  }

  private boolean share(long source, long index, List<Slice> pieces, long target) {
    if (!has(source, index, pieces)) {
      return false;
    }
    long start = index * Slice.CHUNK_BYTES;
    try {
      session.data().copy(null, source, start, target, start, pieces.getLast().end());
    } catch (LarderException e) {
      if (e.reason() != Reason.NO_SUCH_ENTRY) {
        throw e;
      }
    }
    if (has(target, index, pieces)) {
      return true;
    }
    // The source has changed since it was compared.
    session
        .data()
        .setAttributes(
            null, target, new AttributeChange(null, null, null, null, null, start), false);
    return false;
  }

  private void copy(Slice piece, long fileOffset, long target) {
    var fresh = new SliceRef(session.newSlice(), piece.length());
    var reader = new SliceReader(blocks, blockBytes);
    try (var arena = Arena.ofShared()) {
      MemorySegment buffer = arena.allocate(Math.min(blockBytes, piece.length()));
      for (SliceBlock block : SliceBlock.allOf(fresh.id(), fresh.sizeBytes(), blockBytes)) {
        MemorySegment bytes = buffer.asSlice(0, block.lengthBytes());
        var range =
            new SliceRange(
                0,
                block.lengthBytes(),
                new SliceRef(piece.id(), piece.size()),
                piece.offset() + block.index() * blockBytes,
                null);
        reader.read(List.of(range), 0, bytes);
        blocks.upload(block, bytes);
      }
    } catch (LarderException e) {
      session.abandon(fresh);
      throw e;
    }
    session
        .data()
        .commit(
            null,
            target,
            List.of(new UploadedSlice(fileOffset, fresh.id(), fresh.sizeBytes())),
            Instant.EPOCH,
            List.of());
  }

  @Override
  public void close() {
    encoded.close();
  }
}
