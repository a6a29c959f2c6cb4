package io.larder.backend.bucket;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.BlockKey;
import io.larder.config.BucketSettings;
import io.larder.config.Options;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.DirPage;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.Usage;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.spi.MetadataReader;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Optional;
import java.util.Set;

/** Shows a bucket's keys as a tree of directories, and each object as a sequence of blocks. */
public final class BucketMetadataReader implements MetadataReader {

  /**
   * The FUSE layer provides these files unless the bucket has objects of the same names. They must
   * work during an outage, so looking them up never waits for the bucket.
   */
  private static final Set<String> SPECIAL_NAMES = Set.of(".stats", ".control");

  private final String bucket;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final int uid;
  private final int gid;
  private final int fileMode;
  private final int directoryMode;

  BucketMetadataReader(String bucket, ListingCache listings, InodeMapper inodes, Options options) {
    this.bucket = bucket;
    this.listings = listings;
    this.inodes = inodes;
    this.uid = options.get(BucketSettings.UID);
    this.gid = options.get(BucketSettings.GID);
    this.fileMode = options.get(BucketSettings.FILE_MODE);
    this.directoryMode = options.get(BucketSettings.DIR_MODE);
  }

  @Override
  public long root() {
    return InodeMapper.inodeOfDirectory(inodes.rootKey());
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    String prefix = inodes.get(directory).key();
    return ObjectKeys.textOf(name)
        .map(text -> prefix + text)
        .filter(ObjectKeys::fits)
        .flatMap(this::findByKey)
        .map(this::withCurrentTime)
        .map(this::attributesOf);
  }

  /**
   * Returns the inode that this key's path leads to now. A pending upload hides the stored object.
   */
  public Optional<BucketInode> findByKey(String key) {
    String directory = ObjectKeys.directoryOf(key);
    String name = ObjectKeys.nameOf(key);
    return inodes
        .pendingAt(key)
        .or(
            () ->
                listings
                    .find(directory, name, !SPECIAL_NAMES.contains(name))
                    .map(entry -> inodes.of(directory, entry)));
  }

  @Override
  public Attributes attributes(long inode) {
    BucketInode node = inodes.get(inode);
    if (InodeMapper.isDirectory(inode) && inode != root()) {
      // Keep the parent in the inode table, because the kernel may ask for it by number too.
      var _ = inodes.directory(ObjectKeys.directoryOf(node.key()));
    }
    return attributesOf(withCurrentTime(node));
  }

  private BucketInode withCurrentTime(BucketInode node) {
    return InodeMapper.isDirectory(node.inode())
        ? node.withVersion(node.version(), listings.changedAt(node.key()))
        : node;
  }

  @Override
  public boolean needsLookup(Attributes listed) {
    return listed.type() == FileType.DIRECTORY
        && inodes
            .find(listed.inode())
            .filter(node -> listings.needsRefresh(node.key()))
            .isPresent();
  }

  Attributes attributesOf(BucketInode node) {
    boolean isDirectory = InodeMapper.isDirectory(node.inode());
    Instant time = Instant.ofEpochMilli(node.modifiedMillis());
    BucketInode.PendingUpload pending = node.pendingUpload();
    // A link count of 1 tells programs such as find that a directory's count does not include its
    // subdirectories.
    return new Attributes(
        node.inode(),
        isDirectory ? FileType.DIRECTORY : FileType.FILE,
        isDirectory ? directoryMode : fileMode,
        uid,
        gid,
        time,
        time,
        time,
        node.state() == BucketInode.State.UNLINKED ? 0 : 1,
        pending == null
            ? node.lengthBytes()
            : Math.max(pending.committedBytes(), pending.keptBytes()),
        0,
        node.inode() == root()
            ? root()
            : InodeMapper.inodeOfDirectory(ObjectKeys.directoryOf(node.key())));
  }

  @Override
  public DirPage list(long directory, String cursor) {
    String prefix = inodes.get(directory).key();
    // Read the pending uploads before the listing. One that is published in between then appears in
    // both, and is never missed.
    var pendingByName = new HashMap<String, BucketInode>();
    inodes.pendingUnder(prefix).stream()
        .filter(node -> ObjectKeys.directoryOf(node.key()).equals(prefix))
        .forEach(node -> pendingByName.put(ObjectKeys.nameOf(node.key()), node));
    ListingCache.Listed listed = listings.list(prefix, cursor);
    var entries = new ArrayList<DirEntry>();
    for (ListingEntry entry : listed.entries()) {
      BucketInode pending = pendingByName.remove(entry.name());
      entries.add(
          new DirEntry(
              Name.of(entry.name()),
              attributesOf(pending != null ? pending : inodes.of(prefix, entry))));
    }
    if (listed.next().isEmpty()) {
      pendingByName.forEach(
          (name, node) -> {
            if (node.etag().isEmpty()) {
              entries.add(new DirEntry(Name.of(name), attributesOf(node)));
            }
          });
    }
    return new DirPage(entries, Optional.of(listed.next()).filter(next -> !next.isEmpty()));
  }

  @Override
  public ChunkLayout layout(long inode, long chunk) {
    BucketInode node = inodes.get(inode);
    BucketInode.PendingUpload pending = node.pendingUpload();
    var extents = new ArrayList<Extent>();
    long end =
        Math.min(
            (chunk + 1) * ChunkLayout.CHUNK_BYTES,
            pending == null ? node.lengthBytes() : pending.keptBytes());
    for (long at = chunk * ChunkLayout.CHUNK_BYTES; at < end; at += ObjectVersion.BLOCK_BYTES) {
      BlockKey block = node.version().block(bucket, at / ObjectVersion.BLOCK_BYTES);
      extents.add(new Extent(at, block.lengthBytes(), block, 0));
    }
    return new ChunkLayout(attributesOf(node), extents);
  }

  @Override
  public boolean hasInodePerVersion() {
    return true;
  }

  @Override
  public void requireCurrent(long inode) {
    BucketInode node = inodes.get(inode);
    if (findByKey(node.key())
        .filter(
            now ->
                now.inode() == inode
                    || (node.pendingUpload() == null && now.version().equals(node.version())))
        .isEmpty()) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, node.key() + " was replaced or deleted");
    }
  }

  /** Returns a directory's path from the root, or an empty string if the inode is unknown. */
  String pathOf(long directory) {
    return inodes
        .find(directory)
        .map(node -> "/" + node.key().substring(inodes.rootKey().length()).replaceFirst("/$", ""))
        .orElse("");
  }

  @Override
  public byte[] linkTarget(long inode) {
    throw LarderException.invalid("a bucket has no symbolic links");
  }

  @Override
  public Optional<byte[]> xattr(long inode, Name name) {
    return Optional.empty();
  }

  @Override
  public List<Name> xattrNames(long inode) {
    return List.of();
  }

  @Override
  public boolean hasAcls() {
    return false;
  }

  @Override
  public Usage usage(long inode) {
    return Usage.UNKNOWN;
  }
}
