package io.larder.vfs;

import io.larder.cache.BlockKey;
import io.larder.cache.resident.FileLayout;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.util.ArrayList;
import java.util.Optional;
import java.util.function.Predicate;

/** Collects the layouts of a file's chunks into the layout of the whole file. */
public final class FileLayouts {
  private FileLayouts() {}

  /**
   * Returns empty if the file is too small or has too many extents to be resident, if it is no
   * longer this version, or as soon as one of its blocks is not accepted.
   */
  public static Optional<FileLayout> of(
      MetadataReader metadata, Attributes file, Predicate<BlockKey> accepts) {
    long chunks = Math.ceilDiv(file.lengthBytes(), ChunkLayout.CHUNK_BYTES);
    if (file.lengthBytes() < FileLayout.MIN_BYTES || chunks > FileLayout.MAX_RANGES) {
      return Optional.empty();
    }
    var ranges = new ArrayList<FileLayout.Range>();
    for (long chunk = 0; chunk < chunks; chunk++) {
      ChunkLayout layout = metadata.layout(file.inode(), chunk);
      if (layout.attributes().version() != file.version()
          || ranges.size() + layout.extents().size() > FileLayout.MAX_RANGES
          || !layout.extents().stream().map(Extent::block).allMatch(accepts)) {
        return Optional.empty();
      }
      for (Extent extent : layout.extents()) {
        int length = (int) Math.min(extent.lengthBytes(), file.lengthBytes() - extent.fileOffset());
        ranges.add(
            new FileLayout.Range(
                extent.fileOffset(), length, extent.block(), extent.blockOffset()));
      }
    }
    return Optional.of(new FileLayout(file.inode(), file.lengthBytes(), file.version(), ranges));
  }
}
