package io.larder.backend.bucket;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.backend.bucket.upload.CacheUpdater;
import io.larder.backend.bucket.upload.PendingUploads;
import io.larder.backend.bucket.upload.WriteRequests;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.Retention;
import io.larder.config.BucketUrl;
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
import java.lang.foreign.MemorySegment;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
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

  private final BucketMetadataReader metadata;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final PendingUploads uploads;
  private final WriteRequests writes;
  private final CacheUpdater cacheUpdater;

  BucketMetadataWriter(
      BucketMetadataReader metadata,
      ListingCache listings,
      InodeMapper inodes,
      PendingUploads uploads,
      WriteRequests writes,
      CacheUpdater cacheUpdater) {
    this.metadata = metadata;
    this.listings = listings;
    this.inodes = inodes;
    this.uploads = uploads;
    this.writes = writes;
    this.cacheUpdater = cacheUpdater;
  }

  private String keyOf(long directory, Name name, String suffix) {
    String key =
        inodes.get(directory).key()
            + ObjectKeys.textOf(name)
                .orElseThrow(
                    () ->
                        refusal(
                            Reason.INVALID_INPUT,
                            "cannot make '" + name + "': a key must be UTF-8"))
            + suffix;
    if (!ObjectKeys.fits(key)) {
      throw refusal(
          Reason.NAME_TOO_LONG,
          "cannot make '" + name + "': a key has at most " + BucketUrl.MAX_KEY_BYTES + " bytes");
    }
    return key;
  }

  private static LarderException refusal(Reason reason, String message) {
    LOG.warn(message);
    return new LarderException(reason, message);
  }

  private static LarderException unsupported(String message) {
    return refusal(Reason.NO_SUCH_OPERATION, message);
  }

  @Override
  public Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node) {
    if (node.type() == FileType.FILE) {
      String key = keyOf(directory, name, "");
      if (metadata.findByKey(key).isPresent()) {
        throw new LarderException(Reason.EXISTS, key + " exists");
      }
      BucketInode created = uploads.create(key);
      listings.touch(ObjectKeys.directoryOf(key));
      return metadata.attributesOf(created);
    } else if (node.type() != FileType.DIRECTORY) {
      throw unsupported(
          "cannot make "
              + keyOf(directory, name, "")
              + ": a bucket has no links, pipes, sockets or devices");
    }
    String key = keyOf(directory, name, "/");
    var _ = writes.put(key, MemorySegment.ofArray(new byte[0]));
    listings.record(key, ListingEntry.directory(ObjectKeys.nameOf(key)));
    listings.touch(ObjectKeys.directoryOf(key));
    return metadata.attributesOf(inodes.directory(key));
  }

  @Override
  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    throw unsupported("cannot make " + keyOf(directory, name, "") + ": a bucket has no links");
  }

  @Override
  public List<Attributes> remove(
      @Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    String key = keyOf(directory, name, isDirectory ? "/" : "");
    if (!isDirectory) {
      writes.withKey(
          key,
          () -> {
            Optional<BucketInode> old = metadata.findByKey(key);
            writes.delete(key);
            listings.record(key, null);
            old.ifPresent(this::release);
          });
    } else if (!inodes.pendingUnder(key).isEmpty()
        || listings.hasKeysUnder(key, writes.retryPolicy())) {
      listings.invalidateDirectory(key);
      throw new LarderException(Reason.NOT_EMPTY, key + " is not empty");
    } else {
      writes.delete(key);
      listings.record(key, null);
    }
    keepDirectoryOf(key);
    return List.of();
  }

  /**
   * Keeps the key's directory visible. A directory without a marker object would vanish with its
   * last key, but the program that emptied it may still use it.
   */
  private void keepDirectoryOf(String key) {
    String directory = ObjectKeys.directoryOf(key);
    if (!directory.equals(inodes.rootKey())) {
      listings.record(directory, ListingEntry.directory(ObjectKeys.nameOf(directory)));
    }
  }

  /** Releases the pending upload and the cached blocks of a file that was deleted or replaced. */
  private void release(BucketInode old) {
    if (InodeMapper.isWritable(old.inode())) {
      uploads.unlink(old.inode());
    }
    cacheUpdater.drop(old.version());
  }

  /** Renames a file by copying the object within the bucket, and then deleting the original. */
  @Override
  public List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    String oldKey = keyOf(from, oldName, "");
    String newKey = keyOf(to, newName, "");
    if (mode == RenameMode.EXCHANGE) {
      throw unsupported(
          "cannot exchange "
              + oldKey
              + " and "
              + newKey
              + ": a bucket cannot change two keys at once");
    }
    uploads.publishAt(oldKey);
    var moved = new AtomicReference<BucketInode>();
    List<String> keys = Stream.of(oldKey, newKey).sorted().toList();
    writes.withKey(
        keys.getFirst(),
        () ->
            writes.withKey(
                keys.getLast(),
                () -> {
                  BucketInode copied =
                      Optional.ofNullable(id)
                          .flatMap(inodes::receipt)
                          .orElseGet(() -> copy(id, oldKey, newKey));
                  listings.record(newKey, copied.toListingEntry());
                  // Delete before updating the inode, because if this fails, the kernel still knows
                  // the inode by its old name.
                  try {
                    writes.delete(oldKey);
                  } catch (LarderException e) {
                    listings.invalidate(oldKey);
                    throw e;
                  }
                  if (inodes.find(copied.inode()).isPresent()) {
                    inodes.alias(
                        inodes.update(
                            copied.inode(),
                            node -> node.withVersion(copied.version(), node.modifiedMillis())));
                  }
                  listings.record(oldKey, null);
                  moved.set(copied);
                }));
    listings.touch(ObjectKeys.directoryOf(newKey));
    keepDirectoryOf(oldKey);
    return List.of(metadata.attributesOf(requireNonNull(moved.get())));
  }

  /** Copies the object, and returns the file's inode as it will be after the rename. */
  private BucketInode copy(@Nullable RequestId id, String oldKey, String newKey) {
    BucketInode file =
        metadata
            .findByKey(oldKey)
            .orElseThrow(
                () -> new LarderException(Reason.NO_SUCH_NAME, oldKey + " does not exist"));
    if (InodeMapper.isDirectory(file.inode())) {
      throw unsupported("cannot rename " + file.key() + ": a bucket cannot rename a directory");
    } else if (file.pendingUpload() != null) {
      throw refusal(Reason.BUSY, "cannot rename " + oldKey + ": it is being written");
    }
    Optional<BucketInode> replaced = metadata.findByKey(newKey);
    String etag;
    try {
      etag = writes.copy(file.version(), newKey);
    } catch (LarderException e) {
      listings.invalidate(oldKey);
      listings.invalidate(newKey);
      throw e.reason() == Reason.OBJECT_MISSING
          ? new LarderException(Reason.NO_SUCH_ENTRY, e.getMessage(), e)
          : e;
    }
    BucketInode copied =
        file.withVersion(
            new ObjectVersion(newKey, etag, file.lengthBytes()), file.modifiedMillis());
    replaced.ifPresent(this::release);
    cacheUpdater.move(file.version(), copied.version(), Retention.Plain.WRITTEN);
    if (id != null) {
      inodes.putReceipt(id, copied);
    }
    return copied;
  }

  /**
   * Does nothing, because an object has no mode, owner or times that could be set. It succeeds so
   * that {@code cp -p} and {@code tar} work.
   */
  @Override
  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen) {
    return metadata.attributes(inode);
  }

  @Override
  public Attributes allocate(@Nullable RequestId id, long inode, Allocation range) {
    throw new LarderException(Reason.NO_SUCH_OPERATION, "an object has no space to allocate");
  }

  /** Refuses, which makes the kernel copy by reading and writing. */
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

  /**
   * Does nothing. An object is deleted with its name, so no unlinked file is ever left to discard.
   */
  @Override
  public void discard(long inode) {}

  @Override
  public void discardLater(long inode) {}

  @Override
  public List<Long> unlinkedFiles() {
    return List.of();
  }

  @Override
  public boolean isInTrash(Attributes node) {
    return false;
  }
}
