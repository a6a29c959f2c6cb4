package io.larder.backend.bucket.upload;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.backend.bucket.scratch.ScratchFile;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.os.Posix;
import io.larder.vfs.spi.ObjectWriter;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The bytes of one pending upload. Each is in the first of these places that has it: the scratch
 * file, the kept beginning of the stored object, an uploaded part, or nowhere, which makes it zero.
 *
 * <p>No store lets an uploaded part be read before the upload is complete. So a stream leaves
 * copies of its parts in the scratch file, for a program that goes back to read or change them. If
 * there was no room for a copy, the stream goes on, and only such a call fails.
 *
 * <p>A parameter {@code node} is the file with its pending upload.
 */
final class PendingContents {
  private static final Logger LOG = LoggerFactory.getLogger(PendingContents.class);

  /** A disk that takes longer than this for one copy is not allowed to hold up the stream. */
  private static final Duration COPY_TIMEOUT = Duration.ofSeconds(30);

  private final UploadContext context;
  private final UploadRecord record;
  private final int scratchBlockBytes;
  private volatile @Nullable ScratchFile scratch;

  /** Whether the scratch file was deleted, lost or given up. */
  private volatile boolean isScratchGone;

  PendingContents(UploadContext context, UploadRecord record) {
    this.context = context;
    this.record = record;
    this.scratchBlockBytes = context.scratch().blockBytes();
    PendingUpload pending = record.node().pending();
    if (!pending.scratch().isEmpty()) {
      scratch = context.scratch().recover(pending.scratch(), pending.tag()).orElse(null);
      if (scratch == null && pending.isStreaming()) {
        // It had only copies.
        var _ = record.update(next -> next.scratch = "");
      } else {
        isScratchGone = scratch == null;
      }
    }
  }

  /** Returns the scratch file, and creates it if there is none. */
  private ScratchFile scratch() {
    ScratchFile file = scratch;
    if (file == null && !isScratchGone) {
      file = createScratch();
    }
    if (file == null || isScratchGone) {
      throw scratchLost();
    }
    return file;
  }

  private synchronized ScratchFile createScratch() {
    ScratchFile known = scratch;
    if (known != null) {
      return known;
    }
    ScratchFile created = context.scratch().create(record.tag());
    scratch = created;
    if (isScratchGone) {
      created.delete();
    } else {
      var _ = record.update(next -> next.scratch = created.location());
    }
    return created;
  }

  private static LarderException scratchLost() {
    return new LarderException(Reason.WRITES_LOST, "its scratch file is lost");
  }

  /** Returns the scratch file to read from, if any. Fails if changes were lost with it. */
  private @Nullable ScratchFile readableScratch(BucketInode node) {
    if (isScratchGone && !node.pending().isStreaming()) {
      throw scratchLost();
    }
    return isScratchGone ? null : scratch;
  }

  /** Returns whether the scratch file has the whole range. */
  boolean isLocal(BucketInode node, long from, long until) {
    ScratchFile file = readableScratch(node);
    return file != null && file.has(from, until);
  }

  /** Returns whether the range is as it is in the stored object, or in the streamed parts. */
  boolean isUnchanged(BucketInode node, long from, long until) {
    ScratchFile file = readableScratch(node);
    return until <= node.pending().remoteBytes() && (file == null || !file.isDirty(from, until));
  }

  /** Returns whether the range is as it is in the stored object. */
  boolean isKept(BucketInode node, long from, long until) {
    return until <= node.pending().keptBytes() && isUnchanged(node, from, until);
  }

  /** Reads a range that {@link #isLocal}. */
  void readLocal(long offset, MemorySegment into) {
    scratch().read(offset, into);
  }

  /** Reads a range that is not in the stream's uncommitted slices. */
  void read(BucketInode node, long offset, MemorySegment into) {
    read(
        node,
        offset,
        into,
        node.pending().committedBytes(),
        (at, piece) -> readStored(node, at, piece));
  }

  void read(
      BucketInode node,
      long offset,
      MemorySegment into,
      long streamedBytes,
      ObjectWriter.StoredBytes stored) {
    long end = offset + into.byteSize();
    if (offset < end && isLocal(node, offset, end)) {
      readLocal(offset, into);
      return;
    }
    for (long at = offset; at < end; ) {
      long until = Math.min(end, (at / scratchBlockBytes + 1) * scratchBlockBytes);
      MemorySegment piece = into.asSlice(at - offset, until - at);
      long keptUntil = Math.clamp(node.pending().keptBytes(), at, until);
      if (isLocal(node, at, until)) {
        readLocal(at, piece);
      } else if (keptUntil < Math.min(until, streamedBytes)) {
        throw new LarderException(
            Reason.NO_SPACE,
            "its bytes at "
                + keptUntil
                + " are needed again, but there was no scratch space to keep them"
                + " when they were uploaded");
      } else {
        if (keptUntil > at) {
          stored.read(at, piece.asSlice(0, keptUntil - at));
        }
        piece.asSlice(keptUntil - at).fill((byte) 0);
      }
      at = until;
    }
  }

  /** Reads from the stored object, within one block of the scratch file and so of the cache. */
  private void readStored(BucketInode node, long offset, MemorySegment into) {
    context
        .cache()
        .read(
            node.version().block(context.bucket(), offset / ObjectVersion.BLOCK_BYTES),
            (int) (offset % ObjectVersion.BLOCK_BYTES),
            into,
            BlockCache.Intent.STREAM,
            Retention.Plain.READ);
  }

  /** Puts the blocks of a range that the scratch file lacks into it. */
  void load(BucketInode node, long from, long until) {
    if (from >= until || isLocal(node, from, until)) {
      return;
    }
    // The cache may fill this on another thread, which a confined arena would forbid.
    MemorySegment block = Posix.mapAnonymous(scratchBlockBytes);
    try {
      for (long at = from - from % scratchBlockBytes; at < until; at += scratchBlockBytes) {
        if (!isLocal(node, at, at + scratchBlockBytes)) {
          read(node, at, block);
          scratch().keep(at, block);
        }
      }
    } finally {
      Posix.unmap(block);
    }
  }

  /**
   * Changes bytes. The rest of their part is loaded first. It has to be uploaded with them, and
   * another client may replace the stored object before then.
   */
  void write(BucketInode node, long offset, MemorySegment data) {
    long partBytes = context.blockBytes();
    long partsEnd = Math.ceilDiv(offset + data.byteSize(), partBytes) * partBytes;
    load(node, offset - offset % partBytes, Math.min(partsEnd, node.pending().remoteBytes()));
    scratch().write(offset, data);
  }

  /** Writes zeros over the bytes of a range, unless they are zeros already. */
  void erase(BucketInode node, long from, long until) {
    try (var arena = Arena.ofConfined()) {
      MemorySegment zeros = arena.allocate(scratchBlockBytes);
      for (long at = from; at < until; ) {
        long end = Math.min(until, (at / scratchBlockBytes + 1) * scratchBlockBytes);
        if (at < node.pending().remoteBytes() || isLocal(node, at, end)) {
          write(node, at, zeros.asSlice(0, end - at));
        }
        at = end;
      }
    }
  }

  /** Forgets what lies beyond the file's new length. */
  void truncate(BucketInode node) {
    ScratchFile file = readableScratch(node);
    if (file != null) {
      file.truncate(node.pending().lengthBytes());
    }
  }

  /** Takes the last block of a stream that has stopped. It was not uploaded. */
  void takeLastBlock(BucketInode node, long offset, MemorySegment block) {
    // The stream may have stopped while the kept bytes were being written again.
    long end = offset + block.byteSize();
    load(node, end, node.pending().keptBytes());
    scratch().write(offset, block);
  }

  /** Keeps a block of a stream, or fails. */
  void keep(long offset, MemorySegment block) {
    scratch().keep(offset, block);
  }

  /** Keeps a block of a stream if there is room, and the disk works. */
  void keepIfPossible(long offset, MemorySegment block) {
    if (!isScratchGone
        && context.env().within(COPY_TIMEOUT, () -> tryKeep(offset, block)).isEmpty()) {
      LOG.warn("the disk of a scratch file does not answer, so the stream goes on without it");
      deleteScratch();
    }
  }

  private boolean tryKeep(long offset, MemorySegment block) {
    try {
      boolean hasRoom = scratch().hasRoomForCopy(block.byteSize());
      if (hasRoom) {
        keep(offset, block);
      }
      return hasRoom;
    } catch (LarderException e) {
      LOG.debug("no copy of a streamed part is kept: {}", e.getMessage());
      return false;
    }
  }

  /**
   * Lends the action a range that is too large for a buffer. The range is put together in the
   * scratch file, and stays there only if it has changes or there is room.
   */
  void withMapping(BucketInode node, long from, long until, Consumer<MemorySegment> action) {
    load(node, from, until);
    ScratchFile file = scratch();
    file.withMapping(from, until - from, action);
    if (!file.isDirty(from, until) && !file.hasRoomForCopy(0)) {
      file.drop(from, until);
    }
  }

  /** Frees the copy of a part that has been uploaded, and has not changed. */
  void dropCopy(long from, long until) {
    scratch().drop(from, until);
  }

  void deleteScratch() {
    isScratchGone = true;
    ScratchFile file = scratch;
    if (file != null) {
      file.delete();
    }
  }
}
