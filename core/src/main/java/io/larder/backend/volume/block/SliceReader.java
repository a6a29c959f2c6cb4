package io.larder.backend.volume.block;

import io.larder.backend.volume.format.SliceRange;
import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;
import java.util.List;

/** Reads ranges of slices straight from the object store, for programs that have no cache. */
public record SliceReader(BlockStore blocks, int blockBytes) {
  /**
   * Fills a buffer that is off the heap with a file's bytes from the offset on. The ranges must be
   * sorted and lie within it, and the gaps between them become zeros.
   */
  public void read(List<SliceRange> ranges, long offset, MemorySegment into) {
    long filled = 0;
    for (SliceRange range : ranges) {
      long at = range.fileOffset() - offset;
      into.asSlice(filled, at - filled).fill((byte) 0);
      read(range, into.asSlice(at, range.lengthBytes()));
      filled = at + range.lengthBytes();
    }
    into.asSlice(filled).fill((byte) 0);
  }

  private void read(SliceRange range, MemorySegment into) {
    for (int done = 0; done < range.lengthBytes(); ) {
      int position = range.sliceOffset() + done;
      SliceBlock block =
          SliceBlock.at(
              range.slice().id(), range.slice().sizeBytes(), position / blockBytes, blockBytes);
      int count = Math.min(range.lengthBytes() - done, block.lengthBytes() - position % blockBytes);
      read(block, position % blockBytes, into.asSlice(done, count));
      done += count;
    }
  }

  private void read(SliceBlock block, int offset, MemorySegment into) {
    if (blocks.arePlain() || into.byteSize() == block.lengthBytes()) {
      blocks.download(block, offset, into);
      return;
    }
    MemorySegment whole = Posix.mapAnonymous(block.lengthBytes());
    try {
      blocks.download(block, 0, whole);
      into.copyFrom(whole.asSlice(offset, into.byteSize()));
    } finally {
      Posix.unmap(whole);
    }
  }
}
