package io.larder.backend.volume.check;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SpaceUsage;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.concurrent.atomic.AtomicLong;
import org.jspecify.annotations.Nullable;

/**
 * Describes one inode for {@code larder info}. The names are fields of its JSON.
 *
 * @param beneath for a directory, the total usage of everything under it
 * @param pieces for a file, the first {@value #MAX_PIECES} of its {@code pieceCount} pieces
 */
public record InodeInfo(
    long inode,
    String type,
    List<String> paths,
    long lengthBytes,
    int links,
    @Nullable SpaceUsage beneath,
    @Nullable Quota quota,
    long pieceCount,
    List<Piece> pieces) {
  private static final int MAX_PIECES = 10_000;

  /** A range of a file that is stored in one object. */
  public record Piece(long fileOffset, int lengthBytes, String object, int objectOffset) {}

  /**
   * Describes an inode. It reveals no path outside the directory {@code top}, and fails if the
   * inode has none inside.
   */
  public static InodeInfo of(Volume volume, long top, long inode) {
    MetaReader metadata = volume.metadata();
    var finder = new PathFinder(metadata);
    String within = top == VolumeTree.ROOT ? "/" : finder.describe(top) + "/";
    List<String> paths =
        finder.pathsOf(inode).stream().filter(path -> (path + "/").startsWith(within)).toList();
    if (paths.isEmpty()) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode + " has no path here");
    }
    VolumeSettings settings = volume.settings();
    Attributes stat = metadata.attributes(inode);
    var pieces = new ArrayList<Piece>();
    var count = new AtomicLong();
    metadata
        .chunkIndexes(inode, stat.type() == FileType.FILE ? stat.lengthBytes() : 0)
        .mapToObj(index -> volume.metadataReader().layout(inode, index))
        .flatMap(layout -> layout.extents().stream())
        .forEach(
            extent -> {
              if (count.incrementAndGet() <= MAX_PIECES) {
                String object =
                    SliceBlock.of(extent.block()).objectKey(settings.name(), settings.hashPrefix());
                pieces.add(
                    new Piece(
                        extent.fileOffset(), extent.lengthBytes(), object, extent.blockOffset()));
              }
            });
    return new InodeInfo(
        inode,
        stat.type().name().toLowerCase(Locale.ROOT).replace('_', ' '),
        paths,
        stat.lengthBytes(),
        stat.links(),
        stat.type() == FileType.DIRECTORY ? metadata.measure(inode) : null,
        metadata.quota(inode).orElse(null),
        count.get(),
        pieces);
  }
}
