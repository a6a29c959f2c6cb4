package io.larder.backend.volume;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.ChangePoller;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.InodeWatcher;
import io.larder.vfs.spi.MetadataReader;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;

/**
 * Presents a volume's tree to the file system. It translates each chunk's slices into extents of
 * blocks.
 */
final class VolumeMetadataReader implements MetadataReader {
  private static final Name TRASH = Name.of(".trash");
  private static final long UNLIMITED_BYTES = 1L << 50;
  private static final long UNLIMITED_FREE_INODES = 10L << 20;

  /** Few enough that one call does not block the engine for more than a millisecond or two. */
  private static final int FILES_PER_CALL = 250;

  private final Environment env;
  private final MetaEngine engine;
  private final MetaReader metadata;
  private final Incarnations incarnations;
  private final Supplier<VolumeSettings> settings;
  private final int blockBytes;

  VolumeMetadataReader(
      Environment env,
      MetaEngine engine,
      MetaReader metadata,
      Incarnations incarnations,
      Supplier<VolumeSettings> settings) {
    this.env = env;
    this.engine = engine;
    this.metadata = metadata;
    this.incarnations = incarnations;
    this.settings = settings;
    this.blockBytes = settings.get().blockBytes();
  }

  @Override
  public long root() {
    return VolumeTree.ROOT;
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    if (directory == VolumeTree.ROOT && name.equals(TRASH)) {
      return metadata.find(VolumeTree.TRASH).map(InodeRecord::attributes);
    }
    return metadata.lookup(directory, name);
  }

  @Override
  public Attributes attributes(long inode) {
    return metadata.attributes(inode);
  }

  @Override
  public DirPage list(long directory, String cursor) {
    return metadata.list(directory, cursor);
  }

  @Override
  public ChunkLayout layout(long inode, long chunkIndex) {
    MetaReader.Chunk chunk;
    Incarnations.SliceNames names;
    do {
      chunk = metadata.chunk(inode, chunkIndex);
      names = incarnations.namesFor(chunk.incarnation());
    } while (names == null);
    return layoutOf(chunk, chunkIndex, names);
  }

  @Override
  public List<ChunkLayout> firstLayouts(List<Long> inodes) {
    var layouts = new ArrayList<ChunkLayout>(inodes.size());
    for (int at = 0; at < inodes.size(); at += FILES_PER_CALL) {
      for (MetaReader.Chunk chunk :
          metadata.chunks(inodes.subList(at, Math.min(inodes.size(), at + FILES_PER_CALL)), 0)) {
        Incarnations.SliceNames names = incarnations.namesFor(chunk.incarnation());
        layouts.add(
            names == null ? layout(chunk.attributes().inode(), 0) : layoutOf(chunk, 0, names));
      }
    }
    return layouts;
  }

  @Override
  public Runnable watch(InodeWatcher watcher) {
    return engine
        .changeFeeds()
        .<Runnable>map(feeds -> new ChangePoller(env, feeds, watcher)::close)
        .orElseGet(() -> MetadataReader.super.watch(watcher));
  }

  private ChunkLayout layoutOf(
      MetaReader.Chunk chunk, long chunkIndex, Incarnations.SliceNames names) {
    long chunkStart = chunkIndex * Slice.CHUNK_BYTES;
    var extents = new ArrayList<Extent>();
    for (Slice slice : Slice.overlay(chunk.records())) {
      long start = chunkStart + slice.position();
      int length = Math.clamp(chunk.attributes().lengthBytes() - start, 0, slice.length());
      extents.addAll(SliceBlock.extentsOf(slice, start, length, blockBytes, names));
    }
    return new ChunkLayout(chunk.attributes(), extents);
  }

  @Override
  public byte[] linkTarget(long inode) {
    return metadata.linkTarget(inode);
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return metadata.xattr(inode, name);
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return metadata.xattrNames(inode, hasAcls());
  }

  @Override
  public boolean hasAcls() {
    return settings.get().hasAcls();
  }

  @Override
  public Usage usage(long inode) {
    VolumeSettings volume = settings.get();
    MetaReader.Totals totals = metadata.totals();
    var bytes = new Capacity(totals.usedBytes(), volume.capacityBytes());
    var inodes = new Capacity(totals.inodes(), volume.inodeLimit());
    for (Quota quota :
        volume.hasDirectoryStatistics()
            ? metadata.quotasOver(inode).reversed()
            : List.<Quota>of()) {
      bytes = bytes.within(new Capacity(quota.usedBytes(), quota.maxBytes()));
      inodes = inodes.within(new Capacity(quota.usedInodes(), quota.maxInodes()));
    }
    return new Usage(
        bytes.used(),
        bytes.total(Math.max(UNLIMITED_BYTES, bytes.used() / 4 * 5)),
        inodes.used(),
        inodes.total(inodes.used() + UNLIMITED_FREE_INODES));
  }

  /** The usage of a resource and its limit. A limit of 0 means none. */
  private record Capacity(long used, long limit) {
    Capacity {
      used = Math.max(0, used);
    }

    /**
     * Applies a nested quota. The result has that quota's usage, and no more free space than this
     * outer one has.
     */
    Capacity within(Capacity inner) {
      if (inner.limit == 0) {
        return this;
      }
      return limit == 0
          ? inner
          : new Capacity(inner.used, Math.clamp(inner.used + limit - used, 1, inner.limit));
    }

    long total(long unlimited) {
      return limit == 0 ? unlimited : Math.max(limit, used);
    }
  }
}
