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

/** A bucket's keys as a tree, and its objects as rows of blocks. */
public final class BucketMetadataReader implements MetadataReader {

  /** The front end offers these where the source has none, and they must work during an outage. */
  private static final Set<String> SPECIAL_NAMES = Set.of(".stats", ".control");

  private final String bucket;
  private final ListingCache catalog;
  private final InodeMapper nodes;
  private final int uid;
  private final int gid;
  private final int fileMode;
  private final int directoryMode;

  BucketMetadataReader(String bucket, ListingCache catalog, InodeMapper nodes, Options options) {
    this.bucket = bucket;
    this.catalog = catalog;
    this.nodes = nodes;
    this.uid = options.get(BucketSettings.UID);
    this.gid = options.get(BucketSettings.GID);
    this.fileMode = options.get(BucketSettings.FILE_MODE);
    this.directoryMode = options.get(BucketSettings.DIR_MODE);
  }

  @Override
  public long root() {
    return InodeMapper.inodeOfDirectory(nodes.top());
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    String prefix = nodes.get(directory).key();
    return ObjectKeys.textOf(name)
        .map(text -> prefix + text)
        .filter(ObjectKeys::fits)
        .flatMap(this::at)
        .map(this::attributesOf);
  }

  /** What a key's name shows now. */
  public Optional<BucketInode> at(String key) {
    String directory = ObjectKeys.directoryOf(key);
    String name = ObjectKeys.nameOf(key);
    return nodes
        .draftAt(key)
        .or(
            () ->
                catalog
                    .find(directory, name, !SPECIAL_NAMES.contains(name))
                    .map(item -> nodes.of(directory, item)));
  }

  @Override
  public Attributes attributes(long inode) {
    BucketInode node = nodes.get(inode);
    if (InodeMapper.isDirectory(inode) && inode != root()) {
      var _ =
          nodes.directory(
              ObjectKeys.directoryOf(node.key())); // Its parent is asked for by number too.
    }
    return attributesOf(node);
  }

  Attributes attributesOf(BucketInode node) {
    boolean isDirectory = InodeMapper.isDirectory(node.inode());
    Instant time = Instant.ofEpochMilli(node.modifiedMillis());
    BucketInode.Draft draft = node.draft();
    // A link count of 1 tells programs that a directory's does not count its subdirectories.
    return new Attributes(
        node.inode(),
        isDirectory ? FileType.DIRECTORY : FileType.FILE,
        isDirectory ? directoryMode : fileMode,
        uid,
        gid,
        time,
        time,
        time,
        node.state() == BucketInode.State.NAMELESS ? 0 : 1,
        draft == null ? node.lengthBytes() : Math.max(draft.committedBytes(), draft.keptBytes()),
        0,
        node.inode() == root()
            ? root()
            : InodeMapper.inodeOfDirectory(ObjectKeys.directoryOf(node.key())));
  }

  @Override
  public DirPage list(long directory, String cursor) {
    String prefix = nodes.get(directory).key();
    // The drafts first: one that is published meanwhile is then in both, and never in neither.
    var drafts = new HashMap<String, BucketInode>();
    nodes.draftsUnder(prefix).stream()
        .filter(node -> ObjectKeys.directoryOf(node.key()).equals(prefix))
        .forEach(node -> drafts.put(ObjectKeys.nameOf(node.key()), node));
    ListingCache.Listed listed = catalog.list(prefix, cursor);
    var entries = new ArrayList<DirEntry>();
    for (ListingEntry item : listed.items()) {
      BucketInode draft = drafts.remove(item.name());
      entries.add(
          new DirEntry(
              Name.of(item.name()), attributesOf(draft != null ? draft : nodes.of(prefix, item))));
    }
    if (listed.next().isEmpty()) {
      drafts.forEach(
          (name, node) -> {
            if (node.etag().isEmpty()) {
              entries.add(new DirEntry(Name.of(name), attributesOf(node)));
            }
          });
    }
    return new DirPage(entries, Optional.of(listed.next()).filter(next -> !next.isEmpty()));
  }

  @Override
  public ChunkLayout layout(long inode, long window) {
    BucketInode node = nodes.get(inode);
    BucketInode.Draft draft = node.draft();
    var extents = new ArrayList<Extent>();
    long end =
        Math.min(
            (window + 1) * ChunkLayout.WINDOW_BYTES,
            draft == null ? node.lengthBytes() : draft.keptBytes());
    for (long at = window * ChunkLayout.WINDOW_BYTES; at < end; at += ObjectVersion.BLOCK_BYTES) {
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
    BucketInode node = nodes.get(inode);
    if (at(node.key())
        .filter(
            now ->
                now.inode() == inode
                    || (node.draft() == null && now.version().equals(node.version())))
        .isEmpty()) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, node.key() + " was replaced or deleted");
    }
  }

  /** From the top; empty if the inode is not known. */
  String pathOf(long directory) {
    return nodes
        .find(directory)
        .map(node -> "/" + node.key().substring(nodes.top().length()).replaceFirst("/$", ""))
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
