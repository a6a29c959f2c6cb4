package io.larder.backend.bucket;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.backend.bucket.inode.PosixMetadata;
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
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Stream;

/** Shows a bucket's keys as a tree of directories, and each object as a sequence of blocks. */
public final class BucketMetadataReader implements MetadataReader {

  /**
   * The FUSE layer provides these files unless the bucket has objects of the same names. They must
   * work during an outage, so looking them up never waits for the bucket.
   */
  private static final Set<String> SPECIAL_NAMES = Set.of(".stats", ".control");

  private static final int MAX_TARGET_BYTES = 4095;

  /** Reads the one block of a symbolic link. */
  interface BlockSource {
    void read(BlockKey block, MemorySegment into);
  }

  private final String bucket;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final KeyLocks locks;
  private final PosixMetadataCache posix;
  private final BlockSource blocks;
  private final int uid;
  private final int gid;
  private final int fileMode;
  private final int directoryMode;

  BucketMetadataReader(
      String bucket,
      ListingCache listings,
      InodeMapper inodes,
      KeyLocks locks,
      PosixMetadataCache posix,
      BlockSource blocks,
      Options options) {
    this.locks = locks;
    this.posix = posix;
    this.blocks = blocks;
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
    return inodes.directories().root();
  }

  @Override
  public Optional<Attributes> lookup(long directory, Name name) {
    while (true) {
      String prefix = settled(directory).key();
      Optional<BucketInode> found =
          ObjectKeys.textOf(name)
              .map(text -> prefix + text)
              .filter(ObjectKeys::fits)
              .flatMap(this::findByKey);
      if (!wasOvertaken(directory, prefix, found.stream())) {
        return found.map(this::withCurrentTime).map(this::attributesOf);
      }
    }
  }

  /**
   * Returns whether this mount has begun to move the inode since it had this key, or is giving one
   * of these files another version. What was read may then show a change half made.
   */
  private boolean wasOvertaken(long inode, String key, Stream<BucketInode> found) {
    return (!locks.isIdle()
            && found.anyMatch(
                node -> !node.isDirectory() && locks.awaitDirectory(node.key() + "/")))
        || !settled(inode).key().equals(key);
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
                    .map(entry -> posix.refresh(inodes.of(directory, entry))));
  }

  /** Returns an inode, once no directory above it is being renamed. */
  private BucketInode settled(long inode) {
    if (!locks.isIdle()) {
      var _ = locks.awaitDirectory(inodes.get(inode).key());
    }
    return inodes.get(inode);
  }

  @Override
  public Attributes attributes(long inode) {
    BucketInode node = inodes.get(inode);
    if (node.isDirectory() && inode != root()) {
      // Keep the parent in the inode table, because the kernel may ask for it by number too.
      var _ = inodes.directories().at(ObjectKeys.directoryOf(node.key()));
    }
    // Lookups refresh the metadata of all but the root.
    return attributesOf(
        withCurrentTime(node.posix() == null || inode == root() ? posix.refresh(node) : node));
  }

  private BucketInode withCurrentTime(BucketInode node) {
    return node.isDirectory()
        ? node.withModified(Instant.ofEpochMilli(listings.changedAt(node.key())))
        : node;
  }

  @Override
  public boolean needsLookup(Attributes listed) {
    return (listed.type() == FileType.DIRECTORY || posix.isEnabled())
        && inodes
            .find(listed.inode())
            .filter(
                node ->
                    node.isDirectory() ? listings.needsRefresh(node.key()) : posix.isUnknown(node))
            .isPresent();
  }

  Attributes attributesOf(BucketInode node) {
    PosixMetadata own = posix.isEnabled() ? node.posixMetadata() : PosixMetadata.NONE;
    Integer mode = own.mode();
    PendingUpload pending = node.pendingUpload();
    long lengthBytes = pending == null ? node.lengthBytes() : pending.lengthBytes();
    FileType type = node.isDirectory() ? FileType.DIRECTORY : FileType.FILE;
    if (mode != null
        && FileType.ofMode(mode) == FileType.SYMLINK
        && lengthBytes > 0
        && lengthBytes <= MAX_TARGET_BYTES) {
      type = FileType.SYMLINK;
    }
    Instant modified =
        node.isDirectory() ? node.modified() : requireNonNullElse(own.modified(), node.modified());
    // A link count of 1 tells programs such as find that a directory's count does not include its
    // subdirectories.
    return new Attributes(
        node.inode(),
        type,
        mode != null ? mode & 07777 : node.isDirectory() ? directoryMode : fileMode,
        requireNonNullElse(own.uid(), uid),
        requireNonNullElse(own.gid(), gid),
        modified,
        modified,
        node.modified(),
        node.isLinked() ? 1 : 0,
        lengthBytes,
        0,
        node.inode() == root()
            ? root()
            : inodes.directories().numberAt(ObjectKeys.directoryOf(node.key())));
  }

  @Override
  public DirPage list(long directory, String cursor) {
    String prefix = settled(directory).key();
    // A cursor begins with the prefix, because the store's token means nothing under another.
    String cursorStart = prefix + '\0';
    if (!cursor.equals(DirPage.START) && !cursor.startsWith(cursorStart)) {
      throw new LarderException(
          Reason.CURSOR_LOST, prefix + " was renamed while it was being listed");
    }
    // Read the pending uploads before the listing. One that is published in between then appears in
    // both, and is never missed.
    var pendingByName = new HashMap<String, BucketInode>();
    inodes.pendingUnder(prefix).stream()
        .filter(node -> ObjectKeys.directoryOf(node.key()).equals(prefix))
        .forEach(node -> pendingByName.put(ObjectKeys.nameOf(node.key()), node));
    ListingCache.Listed listed =
        listings.list(
            prefix, cursor.equals(DirPage.START) ? cursor : cursor.substring(cursorStart.length()));
    var nodes = new ArrayList<BucketInode>();
    for (ListingEntry entry : listed.entries()) {
      BucketInode pending = pendingByName.remove(entry.name());
      nodes.add(pending != null ? pending : inodes.of(prefix, entry));
    }
    pendingByName.forEach(
        (name, node) -> {
          if (node.etag().isEmpty() && listed.isPlaceOf().test(name)) {
            nodes.add(node);
          }
        });
    if (wasOvertaken(directory, prefix, nodes.stream())) {
      return list(directory, cursor);
    }
    List<DirEntry> entries =
        posix.refreshAll(nodes).stream()
            .map(node -> new DirEntry(Name.of(ObjectKeys.nameOf(node.key())), attributesOf(node)))
            .toList();
    return new DirPage(
        entries,
        Optional.of(listed.next()).filter(next -> !next.isEmpty()).map(cursorStart::concat));
  }

  @Override
  public ChunkLayout layout(long inode, long chunk) {
    BucketInode node = inodes.get(inode);
    PendingUpload pending = node.pendingUpload();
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
    BucketInode node;
    boolean isCurrent;
    do {
      BucketInode known = settled(inode);
      // Only /proc leads to a file that has lost its name.
      isCurrent =
          known.isLinked()
              ? findByKey(known.key()).filter(now -> isSameFile(known, now)).isPresent()
              : known.pendingUpload() != null;
      node = known;
    } while (!isCurrent && wasOvertaken(inode, node.key(), Stream.of(node)));
    if (!isCurrent) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, node.key() + " was replaced or deleted");
    }
  }

  private boolean isSameFile(BucketInode known, BucketInode now) {
    return now.inode() == known.inode() && attributesOf(now).type() == FileType.FILE;
  }

  /** This mount may be replacing or renaming the file's object, so this waits for that to end. */
  @Override
  public void invalidate(long inode) {
    locks.run(() -> List.of(inodes.get(inode).key()), () -> {});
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
    BucketInode node = settled(inode);
    if (attributesOf(node).type() != FileType.SYMLINK) {
      throw new LarderException(Reason.NO_SUCH_ENTRY, node.key() + " is no longer a symbolic link");
    }
    try (var arena = Arena.ofShared()) {
      MemorySegment target = arena.allocate(node.lengthBytes());
      blocks.read(node.version().block(bucket, 0), target);
      return target.toArray(JAVA_BYTE);
    } catch (LarderException e) {
      throw e.reason() == Reason.OBJECT_MISSING
          ? new LarderException(Reason.NO_SUCH_ENTRY, e.getMessage(), e)
          : e;
    }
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
