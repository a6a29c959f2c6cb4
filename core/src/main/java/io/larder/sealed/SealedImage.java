package io.larder.sealed;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.erofs.ErofsReader;
import io.larder.erofs.ImageBytes;
import io.larder.vfs.PathWalk;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.recovery.RecoveryState;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import io.larder.warmup.WarmupContext;
import java.lang.foreign.MemorySegment;
import java.util.List;

/**
 * An image that a mount shows. It reads the image's file through the block cache like any other, so
 * cache groups, pins and checksums apply, and presents the tree inside it as {@link #metadata}.
 */
public final class SealedImage implements AutoCloseable {
  private static final int PAGE_BYTES = 16 << 10;
  private static final long PAGE_HEAP_BYTES = Runtime.getRuntime().maxMemory() / 8;

  private final ImageFile file;
  private final BlockCache cache;
  private final ImageFetcher fetcher;
  private final SealedMetadata metadata;
  private final Periodic revalidation;

  /**
   * Opens the image that the options name. A server that takes a mount over opens the same file as
   * the first one, whatever has that name by now.
   */
  public SealedImage(
      Environment env,
      MetadataReader volume,
      BlockCache cache,
      WarmupContext warmups,
      RecoveryState recovery,
      Options options) {
    this.cache = cache;
    this.file = find(volume, options.get(SealedSettings.SEALED), recovery);
    this.fetcher = new ImageFetcher(env, file, cache, warmups);
    try {
      var tree =
          new ErofsReader(
              new ImageBytes(
                  this::readMetadata,
                  file.attributes().lengthBytes(),
                  PAGE_BYTES,
                  PAGE_HEAP_BYTES));
      var _ = tree.root();
      this.metadata = new SealedMetadata(this, file, tree);
    } catch (LarderException e) {
      fetcher.close();
      throw new LarderException(
          e.reason(), "cannot mount '" + file.path() + "': " + e.getMessage(), e);
    }
    this.revalidation =
        env.everyUntilInterrupted("image-check", options.get(Settings.HEARTBEAT), file::revalidate);
  }

  private static ImageFile find(MetadataReader volume, String path, RecoveryState recovery) {
    RecoveryState.Image known = recovery.image().orElse(null);
    Attributes found =
        known == null
            ? PathWalk.resolve(volume, volume.root(), path, true)
            : volume.attributes(known.inode());
    if (found.type() != FileType.FILE) {
      throw LarderException.invalid(
          "'" + path + "' is not an image; 'larder seal' makes one of a directory");
    } else if (known == null) {
      recovery.recordImage(new RecoveryState.Image(found.inode(), ImageFile.stateOf(found)));
    } else if (known.state() != ImageFile.stateOf(found)) {
      throw ImageFile.changed(path);
    }
    return new ImageFile(volume, path, found);
  }

  /** Returns a number that changes with the content of an image's file. */
  public static long stateOf(Attributes file) {
    return ImageFile.stateOf(file);
  }

  public MetadataReader metadata() {
    return metadata;
  }

  /**
   * Returns a way to find the image's resident copy, which is then held for as long as the process
   * lives.
   */
  public ResidentImage newResidentImage() {
    return new ResidentImage(file, cache.residents());
  }

  List<Extent> extentsOfFile(long address, long lengthBytes, long fileOffset, boolean isTail) {
    fetcher.countRead();
    return fetcher.unit().apply(file.extentsOf(address, lengthBytes, fileOffset), isTail, cache);
  }

  /** If a block is missing, the image has most likely been compacted, so it is looked up again. */
  private void readMetadata(long address, MemorySegment into) {
    try {
      readOnce(address, into);
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
      file.invalidate();
      readOnce(address, into);
    }
  }

  private void readOnce(long address, MemorySegment into) {
    into.fill((byte) 0);
    for (Extent extent :
        fetcher
            .unit()
            .apply(file.extentsOf(address, into.byteSize(), 0), /* isMetadata= */ true, cache)) {
      cache.read(
          extent.block(),
          extent.blockOffset(),
          into.asSlice(extent.fileOffset(), extent.lengthBytes()),
          extent.intentFor(BlockCache.Intent.START),
          Retention.Plain.READ);
    }
  }

  @Override
  public void close() {
    revalidation.close();
    fetcher.close();
  }
}
