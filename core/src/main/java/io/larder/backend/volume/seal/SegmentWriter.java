package io.larder.backend.volume.seal;

import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.format.SliceRef;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.erofs.Erofs;
import io.larder.os.buffer.Buffer;
import io.larder.os.buffer.BufferPool;
import io.larder.sealed.Piece;
import java.io.ByteArrayOutputStream;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.BitSet;
import java.util.List;
import java.util.Optional;

/**
 * Writes segments into a draft. All of a segment's new bytes become one slice, however they are
 * scattered between the bytes that it shares, so that readers fetch them in large requests.
 */
record SegmentWriter(
    Environment env,
    SealTarget target,
    Draft draft,
    PartLoader loader,
    BufferPool buffers,
    Workers uploaders,
    SealProgress progress) {
  /** A shorter run of blocks of zeros is not worth a hole, which takes another record. */
  private static final int MIN_HOLE_BLOCKS = 16;

  /**
   * A step's note has its parts' hashes, so that a resumed seal need not read large files again.
   * Those of many small files would fill the metadata engine, and are quick to compute again.
   */
  private static final int MAX_NOTED_PARTS = 64;

  /** A block may be missing because its chunk was just compacted, or is not uploaded yet. */
  private static final int MISSING_BLOCK_RETRIES = 7;

  /**
   * {@code gc} deletes an object that has been in no file for an hour, so an older one is checked.
   */
  private static final Duration MAX_UNCHECKED_AGE = Duration.ofMinutes(10);

  private static final MemorySegment ZEROS = MemorySegment.ofArray(new byte[Erofs.BLOCK_BYTES]);

  /** A range of the image that is uploaded. */
  private record Run(long address, int lengthBytes) {}

  /** Takes ownership of the segment. */
  void write(Segment segment) {
    try (segment) {
      Optional<byte[]> note = draft.noteOf(segment.start());
      if (note.isPresent()) {
        resume(segment, note.get());
      } else {
        var _ =
            RetryPolicy.ofRetries(MISSING_BLOCK_RETRIES)
                .call(env, this::isWorthRetrying, () -> attempt(segment));
      }
      progress.doneBytes.addAndGet(segment.end() - segment.start());
    }
  }

  private boolean isWorthRetrying(LarderException failure) {
    Optional.ofNullable(loader.base()).ifPresent(BaseImage::invalidate);
    return failure.reason() == Reason.OBJECT_MISSING;
  }

  private void resume(Segment segment, byte[] note) {
    List<Segment.Part> parts = segment.parts();
    boolean isNoted = note.length == parts.size() * Piece.HASH_BYTES;
    if (!isNoted) {
      draft
          .open()
          .read(segment.start(), segment.bytes(segment.start(), segment.end() - segment.start()));
    }
    for (int index = 0; index < parts.size(); index++) {
      loader.record(
          parts.get(index),
          isNoted
              ? Arrays.copyOfRange(note, index * Piece.HASH_BYTES, (index + 1) * Piece.HASH_BYTES)
              : Piece.hashOf(segment.bytesOf(parts.get(index))));
    }
    progress.resumedBytes.addAndGet(segment.end() - segment.start());
  }

  /** Returns false if another seal of the same source was quicker. */
  private boolean attempt(Segment segment) {
    BitSet freshBlocks = segment.metadataBlocks();
    var shared = new ArrayList<SliceRange>();
    for (PartLoader.Loaded found : loader.load(segment)) {
      Segment.Part part = found.part();
      if (found.shared() != null) {
        shared.addAll(found.shared());
      } else if (!part.isTail()) {
        long end = Erofs.roundUp(part.end());
        segment.bytes(part.end(), end - part.end()).fill((byte) 0);
        freshBlocks.set(segment.blockOf(part.address()), segment.blockOf(end));
      }
    }
    dropZeros(segment, freshBlocks);
    boolean isStored = store(segment, runsOf(segment, freshBlocks), SliceRange.joinAll(shared));
    progress.sharedBytes.addAndGet(shared.stream().mapToLong(SliceRange::lengthBytes).sum());
    return isStored;
  }

  private static void dropZeros(Segment segment, BitSet freshBlocks) {
    var zeros = new BitSet();
    freshBlocks.stream()
        .filter(
            block ->
                segment.bytes(addressOf(segment, block), Erofs.BLOCK_BYTES).mismatch(ZEROS) < 0)
        .forEach(zeros::set);
    for (int from = zeros.nextSetBit(0);
        from >= 0;
        from = zeros.nextSetBit(zeros.nextClearBit(from))) {
      if (zeros.nextClearBit(from) - from >= MIN_HOLE_BLOCKS) {
        freshBlocks.clear(from, zeros.nextClearBit(from));
      }
    }
  }

  private static long addressOf(Segment segment, int block) {
    return segment.start() + (long) block * Erofs.BLOCK_BYTES;
  }

  private static List<Run> runsOf(Segment segment, BitSet blocks) {
    var runs = new ArrayList<Run>();
    for (int from = blocks.nextSetBit(0);
        from >= 0;
        from = blocks.nextSetBit(blocks.nextClearBit(from))) {
      runs.add(
          new Run(
              addressOf(segment, from), (blocks.nextClearBit(from) - from) * Erofs.BLOCK_BYTES));
    }
    return runs;
  }

  private boolean store(Segment segment, List<Run> runs, List<SliceRange> shared) {
    if (runs.isEmpty()) {
      return draft.fill(segment.start(), noteFor(segment), shared);
    }
    var slice =
        new SliceRef(target.session().newSlice(), runs.stream().mapToInt(Run::lengthBytes).sum());
    var ranges = new ArrayList<>(shared);
    int offset = 0;
    for (Run run : runs) {
      ranges.add(new SliceRange(run.address(), run.lengthBytes(), slice, offset, null));
      offset += run.lengthBytes();
    }

    boolean mayBeUsed = false;
    try {
      upload(segment, runs, slice);
      // If the reply is lost, the slice may be in use. It then stays, and `gc` decides later.
      mayBeUsed = true;
      mayBeUsed = draft.fill(segment.start(), noteFor(segment), ranges);
      return mayBeUsed;
    } finally {
      if (!mayBeUsed) {
        target.session().abandon(slice);
      }
    }
  }

  private byte[] noteFor(Segment segment) {
    var hashes = new ByteArrayOutputStream();
    if (segment.parts().size() <= MAX_NOTED_PARTS) {
      segment.parts().forEach(part -> hashes.writeBytes(loader.pieces().get(part.row()).sha256()));
    }
    return hashes.toByteArray();
  }

  private void upload(Segment segment, List<Run> runs, SliceRef slice) {
    if (runs.size() == 1) {
      upload(slice, segment.bytes(runs.getFirst().address(), slice.sizeBytes()));
      return;
    }
    try (Buffer joined = buffers.acquire(slice.sizeBytes(), Duration.ZERO)) {
      long offset = 0;
      for (Run run : runs) {
        joined.bytes().asSlice(offset).copyFrom(segment.bytes(run.address(), run.lengthBytes()));
        offset += run.lengthBytes();
      }
      upload(slice, joined.bytes());
    }
  }

  private void upload(SliceRef slice, MemorySegment bytes) {
    int blockBytes = target.slices().blockBytes();
    BlockStore store = target.slices().blocks();
    List<SliceBlock> blocks = SliceBlock.allOf(slice.id(), slice.sizeBytes(), blockBytes);
    Instant started = env.now();
    uploaders.forEach(
        blocks,
        block ->
            store.upload(
                block, bytes.asSlice((long) block.index() * blockBytes, block.lengthBytes())));
    if (env.now().isAfter(started.plus(MAX_UNCHECKED_AGE))
        && !blocks.stream().allMatch(store::exists)) {
      throw new LarderException(
          Reason.OBJECT_MISSING, "an uploaded block was deleted before it was committed");
    }
    progress.uploadedBytes.addAndGet(slice.sizeBytes());
  }
}
