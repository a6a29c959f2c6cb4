package io.larder.vfs;

import io.larder.cache.BlockCache;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.SliceWriter;
import io.larder.vfs.spi.WritableBackend;
import org.jspecify.annotations.Nullable;

/**
 * Suggests that the back end compact a chunk which a reader has found to be fragmented.
 *
 * <p>Compaction moves bytes into blocks with new keys, which would undo a cache group's warm-up or
 * a pin. So nothing is suggested if the mount uses a group, or while its cache has pins.
 */
final class CompactionTrigger implements FileState.LayoutListener {
  /** A chunk is fragmented if it has this many more extents than whole blocks would need. */
  private static final int MAX_EXTRA_EXTENTS = 8;

  private final SliceWriter slices;
  private final BlockCache cache;

  private CompactionTrigger(SliceWriter slices, BlockCache cache) {
    this.slices = slices;
    this.cache = cache;
  }

  static FileState.LayoutListener of(
      @Nullable WritableBackend backend, BlockCache cache, Options options) {
    return backend == null || !options.get(GroupSettings.NAME).isEmpty()
        ? (_, _) -> {}
        : new CompactionTrigger(backend.slices(), cache);
  }

  @Override
  public void loaded(ChunkLayout layout, long chunk) {
    if (layout.extents().size() > MAX_EXTRA_EXTENTS && !cache.disk().hasPins()) {
      long bytes = layout.extents().stream().mapToLong(Extent::lengthBytes).sum();
      if (layout.extents().size() > bytes / slices.blockBytes() + MAX_EXTRA_EXTENTS) {
        slices.suggestCompaction(layout.attributes().inode(), chunk);
      }
    }
  }
}
