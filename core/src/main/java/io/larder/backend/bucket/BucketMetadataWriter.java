package io.larder.backend.bucket;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;
import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PosixMetadata;
import io.larder.backend.bucket.inode.Receipts;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.backend.bucket.upload.CacheUpdater;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteContext;
import io.larder.backend.bucket.upload.WriteRequests;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.Retention;
import io.larder.config.BucketUrl;
import io.larder.config.Options;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.XattrAction;
import io.larder.vfs.spi.MetadataWriter;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes the namespace changes that a bucket supports. It refuses the others, and logs why.
 *
 * <p>The kernel looks each name up just before it asks for a change. So if a change turns out to be
 * made already, a previous server of this mount began it, and it succeeds.
 */
final class BucketMetadataWriter implements MetadataWriter {
  private static final Logger LOG = LoggerFactory.getLogger(BucketMetadataWriter.class);
  private static final MemorySegment EMPTY = MemorySegment.ofArray(new byte[0]);

  private static final String CHANGES_METADATA = "changes metadata";

  private final Environment env;
  private final BucketMetadataReader metadata;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final KeyLocks locks;
  private final WriteRequests writes;
  private final CacheUpdater cacheUpdater;
  private final PendingUploads uploads;
  private final PosixMetadataCache posix;
  private final Unlinks unlinks;
  private final Renames renames;

  BucketMetadataWriter(
      Environment env,
      WriteContext context,
      PendingUploads uploads,
      PosixMetadataCache posix,
      Options options) {
    this.env = env;
    this.metadata = context.metadata();
    this.listings = context.listings();
    this.inodes = context.inodes();
    this.locks = context.locks();
    this.writes = context.writes();
    this.cacheUpdater = context.cacheUpdater();
    this.uploads = uploads;
    this.posix = posix;
    this.unlinks = new Unlinks(context, uploads.unlinked());
    this.renames = new Renames(env, context, uploads, unlinks, options);
  }

  /** Returns the key of a name. For a directory, it lacks the last slash. */
  private String keyOf(long directory, Name name) {
    return requireFits(
        inodes.get(directory).key()
            + ObjectKeys.textOf(name)
                .orElseThrow(
                    () ->
                        refusal(
                            Reason.INVALID_INPUT,
                            "cannot make '" + name + "': a key must be UTF-8")));
  }

  static String requireFits(String key) {
    if (!ObjectKeys.fits(key)) {
      throw refusal(
          Reason.NAME_TOO_LONG,
          "cannot make '"
              + ObjectKeys.nameOf(key)
              + "': a key has at most "
              + BucketUrl.MAX_KEY_BYTES
              + " bytes");
    }
    return key;
  }

  static LarderException refusal(Reason reason, String message) {
    LOG.warn(message);
    return new LarderException(reason, message);
  }

  private static LarderException unsupported(String message) {
    return refusal(Reason.NO_SUCH_OPERATION, message);
  }

  private <T> T withKey(long directory, Name name, Function<String, T> change) {
    return locks.call(
        () -> List.of(keyOf(directory, name)), () -> change.apply(keyOf(directory, name)));
  }

  @Override
  public Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node) {
    return create(id, directory, name, node, /* isExclusive= */ false);
  }

  @Override
  public void revalidate(long directory, Name name) {
    uploads.opens().checkAbsent(keyOf(directory, name));
  }

  @Override
  public Attributes createExclusively(
      @Nullable RequestId id, long directory, Name name, NewNode node) {
    return create(id, directory, name, node, /* isExclusive= */ true);
  }

  private Attributes create(
      @Nullable RequestId id, long directory, Name name, NewNode node, boolean isExclusive) {
    return withKey(
        directory,
        name,
        key -> {
          BucketInode.CachedPosix own =
              posix.isEnabled() ? posix.fresh(metadataOf(directory, node)) : null;
          BucketInode created =
              switch (node.type()) {
                case FILE -> createFile(id, key, own, isExclusive);
                case DIRECTORY -> createDirectory(requireFits(key + "/"), own);
                case SYMLINK -> createLink(key, node.target(), own);
                default ->
                    throw unsupported(
                        "cannot make " + key + ": a bucket has no pipes, sockets or devices");
              };
          listings.touch(ObjectKeys.directoryOf(key));
          return metadata.attributesOf(created);
        });
  }

  private PosixMetadata metadataOf(long directory, NewNode node) {
    Attributes parent = metadata.attributesOf(inodes.get(directory));
    int setGid = parent.mode() & 02000;
    return new PosixMetadata(
        node.type().modeBits()
            | (node.mode() & ~node.umask() & 07777)
            | (node.type() == FileType.DIRECTORY ? setGid : 0),
        node.uid(),
        setGid != 0 ? parent.gid() : node.gid(),
        node.type() == FileType.SYMLINK ? env.now() : null);
  }

  /**
   * An exclusive file is checked against the bucket now, and again when it is published. Storing an
   * empty object now would let other clients read a file that is not whole.
   */
  private BucketInode createFile(
      @Nullable RequestId id,
      String key,
      BucketInode.@Nullable CachedPosix own,
      boolean isExclusive) {
    Optional<Receipts.Receipt> earlier = inodes.receipts().get(id, "created");
    if (earlier.flatMap(receipt -> inodes.find(receipt.inode())).isPresent()) {
      return inodes.resume(earlier.get().inode());
    }
    writes.requireReachable();
    if (metadata.findByKey(key).isPresent()) {
      throw new LarderException(Reason.EXISTS, key + " exists");
    } else if (isExclusive) {
      unlinks.requireAbsent(key);
    }
    BucketInode created = uploads.create(key, isExclusive, own);
    inodes.receipts().put(id, "created", Receipts.Receipt.of(created));
    return created;
  }

  private BucketInode createDirectory(String key, BucketInode.@Nullable CachedPosix own) {
    var _ = writes.put(key, EMPTY, optionsOf(own == null ? PosixMetadata.NONE : own.metadata()));
    listings.record(key, ListingEntry.directory(ObjectKeys.nameOf(key)));
    return inodes.update(inodes.directories().at(key).inode(), node -> node.withPosix(own));
  }

  private BucketInode createLink(String key, Name target, BucketInode.@Nullable CachedPosix own) {
    if (own == null) {
      throw unsupported("cannot make " + key + ": symbolic links need the option posix-metadata");
    }
    try (var arena = Arena.ofShared()) {
      MemorySegment bytes = arena.allocateFrom(JAVA_BYTE, target.bytes());
      var version =
          new ObjectVersion(
              key, writes.put(key, bytes, optionsOf(own.metadata())), bytes.byteSize());
      BucketInode link =
          inodes.install(inodes.create(key, null, own).inode(), node -> node.withVersion(version));
      cacheUpdater.cacheObject(version, bytes, Retention.Plain.WRITTEN);
      listings.record(key, link.toListingEntry());
      return link;
    }
  }

  private static PlainBucket.WriteOptions optionsOf(PosixMetadata own) {
    return new PlainBucket.WriteOptions(own.toFields(), false, "");
  }

  @Override
  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    throw unsupported("cannot make " + keyOf(directory, name) + ": a bucket has no hard links");
  }

  /** Returns no nodes, because {@link Unlinks} tells the file system about a file by itself. */
  @Override
  public List<Attributes> remove(
      @Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    return withKey(
        directory,
        name,
        key -> {
          if (isDirectory) {
            unlinks.requireEmpty(key + "/");
            writes.delete(key + "/");
          } else {
            unlinks.replace(id, key, () -> writes.delete(key));
          }
          unlinks.recordRemoval(key);
          return List.of();
        });
  }

  @Override
  public List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    if (mode == RenameMode.EXCHANGE) {
      throw unsupported(
          "cannot exchange "
              + keyOf(from, oldName)
              + " and "
              + keyOf(to, newName)
              + ": a bucket cannot change two keys at once");
    }
    locks.run(
        () ->
            Stream.of(keyOf(from, oldName), keyOf(to, newName))
                .flatMap(key -> Stream.of(key, key + "/"))
                .toList(),
        () ->
            renames.rename(
                id, keyOf(from, oldName), keyOf(to, newName), mode == RenameMode.REPLACE));
    return List.of();
  }

  @Override
  public boolean isHalfDone(RequestId id) {
    return unlinks.hasBegun(id)
        || renames.hasBegun(id)
        || inodes.receipts().get(id, CHANGES_METADATA).isPresent();
  }

  /**
   * Stores the change in the object's metadata. Without {@code posix-metadata} it changes nothing,
   * and succeeds so that {@code cp -p} and {@code tar} work.
   */
  @Override
  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen) {
    if (posix.isEnabled()) {
      locks.run(
          () -> keysOf(inodes.get(inode)),
          () -> {
            inodes.receipts().put(id, CHANGES_METADATA, Receipts.Receipt.EMPTY);
            change(posix.refresh(inodes.get(inode)), change);
          });
    }
    return metadata.attributes(inode);
  }

  /** The second key of a stored file makes lookups wait, as its version may be about to change. */
  private static List<String> keysOf(BucketInode node) {
    return node.isDirectory() || node.pendingUpload() != null
        ? List.of(node.key().replaceFirst("/$", ""))
        : List.of(node.key(), node.key() + "/");
  }

  private void change(BucketInode node, AttributeChange change) {
    Attributes shown = metadata.attributesOf(node);
    // A directory's time follows its names, and a truncation has set the time already.
    Instant time = node.isDirectory() || change.lengthBytes() != null ? null : change.modified();
    int mode = requireNonNullElse(change.mode(), shown.mode());
    int uid = requireNonNullElse(change.uid(), shown.uid());
    int gid = requireNonNullElse(change.gid(), shown.gid());
    boolean isStored = node.pendingUpload() == null && node.isLinked() && !node.key().isEmpty();
    if (mode == shown.mode()
        && uid == shown.uid()
        && gid == shown.gid()
        && (time == null || (isStored && time.equals(shown.modified())))) {
      return;
    }
    // The object's own time is about to change.
    Instant kept =
        isStored && !node.isDirectory() ? shown.modified() : node.posixMetadata().modified();
    BucketInode.CachedPosix next =
        posix.fresh(
            new PosixMetadata(
                shown.type().modeBits() | mode, uid, gid, time != null ? time : kept));
    if (isStored && !node.isDirectory()) {
      changeObject(node, next);
      return;
    } else if (isStored) {
      changeMarker(node, next.metadata());
    }
    inodes.update(node.inode(), now -> now.withPosix(next));
    if (time != null) {
      uploads.openFiles().setModified(node.inode(), time);
    }
  }

  private void changeObject(BucketInode node, BucketInode.CachedPosix next) {
    ObjectVersion changed;
    try {
      changed =
          new ObjectVersion(
              node.key(),
              writes.updateMetadata(node.version(), next.metadata().toFields()),
              node.lengthBytes());
    } catch (LarderException e) {
      listings.invalidate(node.key());
      throw e.reason() == Reason.OBJECT_MISSING
          ? new LarderException(Reason.NO_SUCH_ENTRY, e.getMessage(), e)
          : e;
    }
    cacheUpdater.move(node.version(), changed);
    BucketInode after =
        inodes.install(node.inode(), now -> now.withVersion(changed).withPosix(next));
    listings.record(node.key(), after.toListingEntry());
  }

  /** A marker is empty, so it is simply stored again, with the fields that it had. */
  private void changeMarker(BucketInode node, PosixMetadata next) {
    var fields =
        new TreeMap<>(writes.head(node.key()).map(PlainBucket.Head::metadata).orElse(Map.of()));
    fields.putAll(next.toFields());
    var _ = writes.put(node.key(), EMPTY, new PlainBucket.WriteOptions(fields, false, ""));
  }

  /** The file's write handle has done what there is to do. */
  @Override
  public Attributes allocate(@Nullable RequestId id, long inode, Allocation range) {
    return metadata.attributes(inode);
  }

  @Override
  public Copy copy(
      @Nullable RequestId id,
      long from,
      long sourceOffset,
      long target,
      long targetOffset,
      long bytes) {
    throw new LarderException(Reason.NO_SUCH_OPERATION, "objects share no blocks");
  }

  @Override
  public void changeXattr(
      @Nullable RequestId id,
      long inode,
      Name name,
      XattrAction action,
      byte[] value,
      boolean clearsSetGid) {
    throw new LarderException(Reason.NO_SUCH_OPERATION, "a bucket has no extended attributes");
  }

  @Override
  public void discard(long inode) {
    uploads.unlinked().discard(inode);
  }

  /** No other client can have an unlinked file open, because its object is gone. */
  @Override
  public void discardLater(long inode) {
    discard(inode);
  }

  /** Returns nothing, because {@link PendingUploads#resume} finds them among the open files. */
  @Override
  public List<Long> unlinkedFiles() {
    return List.of();
  }

  @Override
  public boolean isInTrash(Attributes node) {
    return false;
  }
}
