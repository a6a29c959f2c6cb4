package io.larder.sealed;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;

/**
 * The file of a volume that holds an image. It tells in which blocks a range of the image lies, and
 * asks the metadata engine only once for each chunk.
 *
 * <p>A sealed file cannot change, but a copy of one can. Every layout is therefore compared with
 * the length and the modification time that the file had at first, so that two states are never
 * mixed.
 */
final class ImageFile {
  private static final int HEAP_BYTES_PER_EXTENT = 4096;

  private final MetadataReader volume;
  private final String path;
  private final Attributes file;
  private final Cache<Long, ChunkLayout> chunks =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumWeight(Runtime.getRuntime().maxMemory() / HEAP_BYTES_PER_EXTENT)
          .weigher((Long _, ChunkLayout layout) -> 1 + layout.extents().size())
          .build();

  ImageFile(MetadataReader volume, String path, Attributes file) {
    this.volume = volume;
    this.path = path;
    this.file = file;
  }

  /** Returns a number that changes with the file's content, but not with its name or its flags. */
  static long stateOf(Attributes file) {
    long hash = Hashing.mix(file.inode(), file.lengthBytes());
    Instant modified = file.modified();
    return Hashing.mix(Hashing.mix(hash, modified.getEpochSecond()), modified.getNano());
  }

  static LarderException changed(String path) {
    return new LarderException(
        Reason.CORRUPT, "the image '" + path + "' was changed or deleted while it was mounted");
  }

  MetadataReader volume() {
    return volume;
  }

  String path() {
    return path;
  }

  Attributes attributes() {
    return file;
  }

  /** Returns the attributes as they are now, and fails if the content has changed. */
  Attributes currentAttributes() {
    return fetch(0).attributes();
  }

  ChunkLayout chunk(long index) {
    return chunks.get(index, this::fetch);
  }

  private ChunkLayout fetch(long index) {
    try {
      ChunkLayout layout = volume.layout(file.inode(), index);
      if (stateOf(layout.attributes()) != stateOf(file)) {
        throw changed(path);
      }
      return layout;
    } catch (LarderException e) {
      throw e.reason() == Reason.NO_SUCH_ENTRY ? changed(path) : e;
    }
  }

  /** Forgets the layouts, as after a block was found missing because it has been compacted. */
  void invalidate() {
    chunks.invalidateAll();
  }

  /**
   * Forgets the layouts if the first chunk's has changed. That shows that the volume was restored
   * from a dump, which gives all blocks new names.
   */
  void revalidate() {
    try {
      if (!fetch(0).extents().equals(chunk(0).extents())) {
        invalidate();
      }
    } catch (LarderException e) {
      if (e.reason() == Reason.CORRUPT) {
        invalidate();
      }
    }
  }

  /** Returns the extents of a range of the image, as if that began at this offset of a file. */
  List<Extent> extentsOf(long address, long lengthBytes, long fileOffset) {
    var extents = new ArrayList<Extent>();
    long end = address + lengthBytes;
    for (long index = address / ChunkLayout.CHUNK_BYTES;
        index * ChunkLayout.CHUNK_BYTES < end;
        index++) {
      for (Extent stored : chunk(index).from(address)) {
        if (stored.fileOffset() >= end) {
          break;
        }
        long from = Math.max(address, stored.fileOffset());
        append(
            extents,
            new Extent(
                fileOffset + from - address,
                (int) (Math.min(end, stored.end()) - from),
                stored.block(),
                stored.blockOffset() + (int) (from - stored.fileOffset())));
      }
    }
    return extents;
  }

  /** Joins the two parts of a block that lies across the end of one of the image's chunks. */
  private static void append(List<Extent> extents, Extent next) {
    Extent last = extents.isEmpty() ? null : extents.getLast();
    if (last != null
        && last.end() == next.fileOffset()
        && last.block().equals(next.block())
        && last.blockOffset() + last.lengthBytes() == next.blockOffset()) {
      extents.set(
          extents.size() - 1,
          new Extent(
              last.fileOffset(),
              last.lengthBytes() + next.lengthBytes(),
              last.block(),
              last.blockOffset()));
    } else {
      extents.add(next);
    }
  }
}
