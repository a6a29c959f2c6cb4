package io.larder.backend.volume.seal;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.backend.volume.block.SliceReader;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRange;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.erofs.ErofsReader;
import io.larder.erofs.ImageBytes;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.List;

/** An image's file in the volume, read straight from the object store. */
final class StoredImage {
  private static final int PAGE_BYTES = 1 << 20;
  private static final long PAGE_HEAP_BYTES = 32L * PAGE_BYTES;
  private static final int MAX_CHUNKS = 256;

  private final MetaReader metadata;
  private final SliceReader slices;
  private final long inode;
  private final long lengthBytes;
  private final Cache<Long, List<Slice>> chunks =
      Caffeine.newBuilder().executor(Runnable::run).maximumSize(MAX_CHUNKS).build();

  StoredImage(MetaReader metadata, SliceReader slices, long inode, long lengthBytes) {
    this.metadata = metadata;
    this.slices = slices;
    this.inode = inode;
    this.lengthBytes = lengthBytes;
  }

  /** Returns where a range is stored. The result may be out of date until {@link #invalidate}. */
  List<SliceRange> locate(long address, long count) {
    var ranges = new ArrayList<SliceRange>();
    for (long index = address / Slice.CHUNK_BYTES;
        index * Slice.CHUNK_BYTES < address + count;
        index++) {
      List<Slice> visible =
          chunks.get(index, chunk -> Slice.overlay(metadata.chunk(inode, chunk).records()));
      ranges.addAll(
          SliceRange.within(visible, new SliceRange.Owner(inode, index), address, address + count));
    }
    return ranges;
  }

  void invalidate() {
    chunks.invalidateAll();
  }

  void read(long address, MemorySegment into) {
    try {
      slices.read(locate(address, into.byteSize()), address, into);
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
      // A JuiceFS client may have compacted the chunk.
      invalidate();
      slices.read(locate(address, into.byteSize()), address, into);
    }
  }

  ErofsReader openTree() {
    return new ErofsReader(new ImageBytes(this::read, lengthBytes, PAGE_BYTES, PAGE_HEAP_BYTES));
  }
}
