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
 * The changes to a tree that a bucket can make, and a refusal in the log for each that it cannot.
 * The kernel has looked each name up just before, so a change that finds itself made already is one
 * that a predecessor began, and succeeds.
 */
final class BucketMetadataWriter implements MetadataWriter {
  private static final Logger LOG = LoggerFactory.getLogger(BucketMetadataWriter.class);

  private final BucketMetadataReader source;
  private final ListingCache catalog;
  private final InodeMapper nodes;
  private final PendingUploads drafts;
  private final WriteRequests transfers;
  private final CacheUpdater recaching;

  BucketMetadataWriter(
      BucketMetadataReader source,
      ListingCache catalog,
      InodeMapper nodes,
      PendingUploads drafts,
      WriteRequests transfers,
      CacheUpdater recaching) {
    this.source = source;
    this.catalog = catalog;
    this.nodes = nodes;
    this.drafts = drafts;
    this.transfers = transfers;
    this.recaching = recaching;
  }

  private String keyOf(long directory, Name name, String ending) {
    String key =
        nodes.get(directory).key()
            + ObjectKeys.textOf(name)
                .orElseThrow(
                    () ->
                        refusal(
                            Reason.INVALID_INPUT,
                            "cannot make '" + name + "': a key must be UTF-8"))
            + ending;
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

  private static LarderException impossible(String message) {
    return refusal(Reason.NO_SUCH_OPERATION, message);
  }

  @Override
  public Attributes create(@Nullable RequestId id, long directory, Name name, NewNode node) {
    if (node.type() == FileType.FILE) {
      String key = keyOf(directory, name, "");
      if (source.at(key).isPresent()) {
        throw new LarderException(Reason.EXISTS, key + " exists");
      }
      return source.attributesOf(drafts.create(key));
    } else if (node.type() != FileType.DIRECTORY) {
      throw impossible(
          "cannot make "
              + keyOf(directory, name, "")
              + ": a bucket has no links, pipes, sockets or devices");
    }
    String key = keyOf(directory, name, "/");
    var _ = transfers.put(key, MemorySegment.ofArray(new byte[0]));
    catalog.record(key, ListingEntry.directory(ObjectKeys.nameOf(key)));
    return source.attributesOf(nodes.directory(key));
  }

  @Override
  public Attributes link(@Nullable RequestId id, long inode, long directory, Name name) {
    throw impossible("cannot make " + keyOf(directory, name, "") + ": a bucket has no links");
  }

  @Override
  public List<Attributes> remove(
      @Nullable RequestId id, long directory, Name name, boolean isDirectory) {
    String key = keyOf(directory, name, isDirectory ? "/" : "");
    if (!isDirectory) {
      transfers.withKey(
          key,
          () -> {
            Optional<BucketInode> old = source.at(key);
            transfers.delete(key);
            catalog.record(key, null);
            old.ifPresent(this::retire);
          });
    } else if (!nodes.draftsUnder(key).isEmpty()
        || catalog.hasKeysUnder(key, transfers.patience())) {
      catalog.doubtDirectory(key);
      throw new LarderException(Reason.NOT_EMPTY, key + " is not empty");
    } else {
      transfers.delete(key);
      catalog.record(key, null);
    }
    keepDirectoryOf(key);
    return List.of();
  }

  /**
   * A directory with no marker ends with its last key, while whoever emptied it may still want it.
   */
  private void keepDirectoryOf(String key) {
    String directory = ObjectKeys.directoryOf(key);
    if (!directory.equals(nodes.top())) {
      catalog.record(directory, ListingEntry.directory(ObjectKeys.nameOf(directory)));
    }
  }

  private void retire(BucketInode old) {
    if (InodeMapper.isOwn(old.inode())) {
      drafts.disown(old.inode());
    }
    recaching.drop(old.version());
  }

  /** A copy within the bucket, and then a deletion. */
  @Override
  public List<Attributes> rename(
      @Nullable RequestId id, long from, Name oldName, long to, Name newName, RenameMode mode) {
    String oldKey = keyOf(from, oldName, "");
    String newKey = keyOf(to, newName, "");
    if (mode == RenameMode.EXCHANGE) {
      throw impossible(
          "cannot exchange "
              + oldKey
              + " and "
              + newKey
              + ": a bucket cannot change two keys at once");
    }
    drafts.publishAt(oldKey);
    var moved = new AtomicReference<BucketInode>();
    List<String> keys = Stream.of(oldKey, newKey).sorted().toList();
    transfers.withKey(
        keys.getFirst(),
        () ->
            transfers.withKey(
                keys.getLast(),
                () -> {
                  BucketInode copied =
                      Optional.ofNullable(id)
                          .flatMap(nodes::receipt)
                          .orElseGet(() -> copy(id, oldKey, newKey));
                  catalog.record(newKey, copied.item());
                  // First: if this fails, the kernel still knows the inode by its old name.
                  try {
                    transfers.delete(oldKey);
                  } catch (LarderException e) {
                    catalog.doubt(oldKey);
                    throw e;
                  }
                  if (nodes.find(copied.inode()).isPresent()) {
                    nodes.show(
                        nodes.update(
                            copied.inode(),
                            node -> node.holding(copied.version(), node.modifiedMillis())));
                  }
                  catalog.record(oldKey, null);
                  moved.set(copied);
                }));
    keepDirectoryOf(oldKey);
    return List.of(source.attributesOf(requireNonNull(moved.get())));
  }

  /** Returns the file's node as it will be. */
  private BucketInode copy(@Nullable RequestId id, String oldKey, String newKey) {
    BucketInode file =
        source
            .at(oldKey)
            .orElseThrow(
                () -> new LarderException(Reason.NO_SUCH_NAME, oldKey + " does not exist"));
    if (InodeMapper.isDirectory(file.inode())) {
      throw impossible("cannot rename " + file.key() + ": a bucket cannot rename a directory");
    } else if (file.draft() != null) {
      throw refusal(Reason.BUSY, "cannot rename " + oldKey + ": it is being written");
    }
    Optional<BucketInode> replaced = source.at(newKey);
    String etag;
    try {
      etag = transfers.copy(file.version(), newKey);
    } catch (LarderException e) {
      catalog.doubt(oldKey);
      catalog.doubt(newKey);
      throw e.reason() == Reason.OBJECT_MISSING
          ? new LarderException(Reason.NO_SUCH_ENTRY, e.getMessage(), e)
          : e;
    }
    BucketInode copied =
        file.holding(new ObjectVersion(newKey, etag, file.lengthBytes()), file.modifiedMillis());
    replaced.ifPresent(this::retire);
    recaching.move(file.version(), copied.version(), Retention.Plain.WRITTEN);
    if (id != null) {
      nodes.putReceipt(id, copied);
    }
    return copied;
  }

  /**
   * Modes, owners and times are not the object's own. Setting them does nothing, so that {@code cp
   * -p} and {@code tar} work.
   */
  @Override
  public Attributes setAttributes(
      @Nullable RequestId id, long inode, AttributeChange change, boolean isOpen) {
    return source.attributes(inode);
  }

  @Override
  public Attributes allocate(@Nullable RequestId id, long inode, Allocation range) {
    throw new LarderException(Reason.NO_SUCH_OPERATION, "an object has no space to allocate");
  }

  /** The kernel then copies by reading and writing. */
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

  /** An object goes with its name, so nothing is ever kept to be discarded. */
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
