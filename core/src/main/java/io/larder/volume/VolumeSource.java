package io.larder.volume;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.fs.Extent;
import io.larder.fs.Layout;
import io.larder.fs.Source;
import io.larder.inode.Attributes;
import io.larder.inode.Name;
import io.larder.inode.Page;
import io.larder.inode.Usage;
import io.larder.meta.Metadata;
import io.larder.meta.Redis;
import io.larder.meta.Slice;
import io.larder.meta.Superblock;
import io.larder.meta.VolumeSettings;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** A volume's tree, with each chunk's slices turned into extents of blocks. */
final class VolumeSource implements Source {
  private static final Logger LOG = LoggerFactory.getLogger(VolumeSource.class);
  private static final Name TRASH = Name.of(".trash");
  private static final long UNLIMITED_BYTES = 1L << 50;
  private static final long UNLIMITED_FREE_INODES = 10L << 20;

  private final Metadata metadata;
  private final Superblock superblock;
  private final VolumeSettings settings;
  private final int blockBytes;
  private volatile String checkedGeneration = "";

  /** Stands in for the generation where Redis has none and lets us write nothing. */
  private volatile @Nullable String privateGeneration;

  VolumeSource(Redis redis, VolumeSettings settings) {
    this.metadata = new Metadata(redis);
    this.superblock = new Superblock(redis);
    this.settings = settings;
    this.blockBytes = settings.blockBytes();
  }

  @Override
  public long root() {
    return Metadata.ROOT;
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    if (directory == Metadata.ROOT && name.equals(TRASH) && settings.hasTrash()) {
      return Optional.of(metadata.attributes(Metadata.TRASH));
    }
    return metadata.lookup(directory, name);
  }

  @Override
  public Attributes attributes(long inode) {
    return metadata.attributes(inode);
  }

  @Override
  public Page list(long directory, String cursor) {
    return metadata.list(directory, cursor);
  }

  @Override
  public Layout layout(long inode, long window) {
    Metadata.Chunk chunk = metadata.chunk(inode, window);
    String generation = chunk.generation().orElseGet(this::newGeneration);
    if (!generation.equals(checkedGeneration)) {
      requireSameVolume();
      checkedGeneration = generation;
    }
    long windowStart = window * Slice.CHUNK_BYTES;
    var extents = new ArrayList<Extent>();
    for (Slice slice : chunk.slices()) {
      long start = windowStart + slice.position();
      int length =
          (int) Math.min(slice.length(), Math.max(0, chunk.attributes().lengthBytes() - start));
      for (int done = 0; done < length; ) {
        int index = (slice.offset() + done) / blockBytes;
        int offset = (slice.offset() + done) % blockBytes;
        var block =
            new SliceBlock(
                generation,
                slice.id(),
                index,
                Math.min(blockBytes, slice.size() - index * blockBytes));
        int count = Math.min(length - done, block.lengthBytes() - offset);
        extents.add(new Extent(start + done, count, block.key(), offset));
        done += count;
      }
    }
    return new Layout(chunk.attributes(), extents);
  }

  private synchronized String newGeneration() {
    String generation = privateGeneration;
    if (generation != null) {
      return generation;
    }
    try {
      return superblock.generation();
    } catch (LarderException e) {
      if (e.reason() != Reason.METADATA_DENIED) {
        throw e;
      }
      LOG.warn(
          "cached blocks will serve this process only, until a client that may write to Redis has"
              + " read the volume: {}",
          e.getMessage());
      generation = Hashing.randomHex(8);
      privateGeneration = generation;
      return generation;
    }
  }

  private void requireSameVolume() {
    if (!superblock.read().uuid().equals(settings.uuid())) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          "Redis now holds another volume than '"
              + settings.name()
              + "' as it was opened; mount it again");
    }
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
    return settings.hasAcls();
  }

  @Override
  public Usage usage() {
    Metadata.Totals used = metadata.totals();
    long totalBytes =
        settings.capacityBytes() > 0
            ? settings.capacityBytes()
            : Math.max(UNLIMITED_BYTES, used.usedBytes() / 4 * 5);
    long totalInodes =
        settings.inodeLimit() > 0 ? settings.inodeLimit() : used.inodes() + UNLIMITED_FREE_INODES;
    return new Usage(
        used.usedBytes(),
        Math.max(totalBytes, used.usedBytes()),
        used.inodes(),
        Math.max(totalInodes, used.inodes()));
  }
}
