package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.BucketMetadataReader;
import io.larder.backend.bucket.ObjectKeys;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Retention;
import io.larder.config.BucketUrl;
import io.larder.objectstore.PlainBucket;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.ObjectWriter;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.UnaryOperator;

/**
 * Uploads written files as objects. A file shorter than one part takes a single PUT, and any other
 * a multipart upload. Writes reach this class through the same slices, buffers and recovery state
 * as a volume's, with blocks the size of a part.
 *
 * <p>An upload's state is in its {@link BucketInode}, so it survives a crash of the server. Only
 * the parts' ETags are not, and a successor asks the bucket for those.
 */
public final class PendingUploads implements ObjectWriter {
  static final int PART_BYTES = 8 << 20;

  /** A file that is open for writing. Its monitor is held while its multipart upload begins. */
  private static final class WritableFile {
    final UploadOwner author;
    final Map<Integer, String> parts = new ConcurrentHashMap<>();

    /** Whether an earlier server may have uploaded some of the parts. */
    volatile boolean isInherited;

    WritableFile(UploadOwner author, boolean isInherited) {
      this.author = author;
      this.isInherited = isInherited;
    }
  }

  private final Environment env;
  private final BucketUrl url;
  private final BucketMetadataReader metadata;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final WriteRequests writes;
  private final CacheUpdater cacheUpdater;
  private final Map<Long, WritableFile> openFiles = new ConcurrentHashMap<>();

  public PendingUploads(
      Environment env,
      BucketUrl url,
      BucketMetadataReader metadata,
      ListingCache listings,
      InodeMapper inodes,
      WriteRequests writes,
      CacheUpdater cacheUpdater) {
    this.env = env;
    this.url = url;
    this.metadata = metadata;
    this.listings = listings;
    this.inodes = inodes;
    this.writes = writes;
    this.cacheUpdater = cacheUpdater;
  }

  @Override
  public int blockBytes() {
    return PART_BYTES;
  }

  @Override
  public long maxLengthBytes() {
    return (long) WriteRequests.MAX_PARTS * PART_BYTES;
  }

  @Override
  public String describe(long inode) {
    return url.scheme() + "://" + url.bucket() + "/" + inodes.get(inode).key();
  }

  /** Creates an empty file. Its path leads to it once {@link #attach} has been called. */
  public BucketInode create(String key) {
    writes.requireReachable();
    return inodes.createWritable(
        new ObjectVersion(key, "", 0),
        env.now().toEpochMilli(),
        BucketInode.State.LINKED,
        BucketInode.PendingUpload.of(0, 0));
  }

  /**
   * {@inheritDoc}
   *
   * <p>The failure reaches the kernel as ESTALE, which makes it look the path up again and open the
   * new inode. libfuse's path interface cannot do that.
   */
  @Override
  public void prepareOpen(long inode, boolean isOpen) {
    writes.requireReachable();
    String key = inodes.get(inode).key();
    BucketInode current = metadata.findByKey(key).orElse(null);
    // An empty file can keep its inode while it is open. It has no cached pages to mix up, and the
    // kernel's locks belong to that inode.
    boolean isShared = isOpen && current != null && current.lengthBytes() > 0;
    if (current != null
        && current.pendingUpload() == null
        && !InodeMapper.isDirectory(current.inode())
        && current.state() != BucketInode.State.RESERVED
        && (isShared || current.inode() != inode || !InodeMapper.isWritable(inode))) {
      inodes.alias(
          inodes.createWritable(
              current.version(), current.modifiedMillis(), BucketInode.State.RESERVED, null));
    } else if (current != null && current.inode() == inode) {
      inodes.update(
          inode,
          node ->
              node.state() == BucketInode.State.RESERVED
                  ? node.withState(BucketInode.State.LINKED)
                  : node);
      return;
    }
    throw new LarderException(Reason.NO_SUCH_ENTRY, key + " is written under another inode");
  }

  @Override
  public void attach(long inode, UploadOwner author) {
    BucketInode.PendingUpload pending = inodes.get(inode).pendingUpload();
    openFiles.putIfAbsent(
        inode, new WritableFile(author, pending != null && !pending.uploadId().isEmpty()));
    inodes.updatePendingIndex(inode);
  }

  @Override
  public void detach(long inode) {
    openFiles.remove(inode);
  }

  /** Publishes the pending upload of a file that is about to be renamed. */
  public void publishAt(String key) {
    inodes
        .pendingAt(key)
        .map(node -> openFiles.get(node.inode()))
        .ifPresent(file -> file.author.publish());
  }

  @Override
  public Optional<UploadProgress> pendingUpload(long inode) {
    return Optional.ofNullable(inodes.get(inode).pendingUpload())
        .map(
            pending ->
                new UploadProgress(
                    pending.committedBytes(), pending.keptBytes(), pending.process()));
  }

  @Override
  public void recordWriter(long inode, long process) {
    updatePending(inode, pending -> pending.withProcess(process));
  }

  @Override
  public void beginUpload(long inode, boolean continues) {
    writes.requireReachable();
    WritableFile file = requireNonNull(openFiles.get(inode));
    file.parts.clear();
    file.isInherited = false;
    inodes.update(
        inode,
        node -> {
          long kept = continues ? node.lengthBytes() : 0;
          return node.withVersion(node.version(), env.now().toEpochMilli())
              .withPendingUpload(BucketInode.PendingUpload.of(wholeParts(kept), kept));
        });
    inodes.updatePendingIndex(inode);
  }

  private static long wholeParts(long lengthBytes) {
    return lengthBytes / PART_BYTES * PART_BYTES;
  }

  /** Returns a constant. A part is identified by its offset in the file, so slices need no ids. */
  @Override
  public long newSlice() {
    return 1;
  }

  /**
   * Returns a placeholder. A pending upload cannot be read, so nothing fetches a block by this key.
   */
  @Override
  public BlockKey keyOf(long sliceId, int index, int lengthBytes) {
    return ObjectVersion.ofPendingUpload("part", lengthBytes).block(url.bucket(), 0);
  }

  @Override
  public BlockKey store(BlockPosition place, MemorySegment block) {
    WritableFile file = openFiles.get(place.inode());
    if (place.fileOffset() % PART_BYTES != 0) {
      throw new LarderException(
          Reason.WRITES_LOST,
          describe(place.inode()) + " was written to while it was being closed");
    } else if (file != null && place.fileOffset() == 0 && block.byteSize() < PART_BYTES) {
      writes.withKey(inodes.get(place.inode()).key(), () -> putWhole(place.inode(), block, file));
    } else if (file != null) {
      ensureMultipartUpload(place.inode(), file)
          .ifPresent(
              node -> {
                BucketInode.PendingUpload pending = requireNonNull(node.pendingUpload());
                int number = (int) (place.fileOffset() / PART_BYTES) + 1;
                file.parts.put(
                    number,
                    writes.putPart(
                        new PlainBucket.Upload(node.key(), pending.uploadId()), number, block));
                cacheUpdater.cachePart(
                    pending.tag(), place.fileOffset(), block, file.author.retention());
              });
    }
    return keyOf(place.sliceId(), place.index(), (int) block.byteSize());
  }

  /** Returns the inode, or nothing if what is written to it is discarded, as after an unlink. */
  private Optional<BucketInode> findUploading(long inode) {
    return inodes
        .find(inode)
        .filter(node -> node.pendingUpload() != null && node.state() != BucketInode.State.UNLINKED);
  }

  private void updatePending(long inode, UnaryOperator<BucketInode.PendingUpload> change) {
    inodes.update(
        inode,
        node ->
            node.pendingUpload() == null
                ? node
                : node.withPendingUpload(change.apply(node.pendingUpload())));
  }

  private void putWhole(long inode, MemorySegment bytes, WritableFile file) {
    findUploading(inode)
        .ifPresent(
            node -> {
              String etag = writes.put(node.key(), bytes);
              updatePending(inode, pending -> pending.withEtag(etag));
              cacheUpdater.cacheObject(
                  new ObjectVersion(node.key(), etag, bytes.byteSize()),
                  bytes,
                  file.author.retention());
            });
  }

  /** Begins the file's multipart upload unless it has one, and returns the inode. */
  private Optional<BucketInode> ensureMultipartUpload(long inode, WritableFile file) {
    synchronized (file) {
      BucketInode node = findUploading(inode).orElse(null);
      if (node != null && requireNonNull(node.pendingUpload()).uploadId().isEmpty()) {
        PlainBucket.Upload upload =
            writes.begin(node.key(), requireNonNull(node.pendingUpload()).tag());
        updatePending(inode, pending -> pending.withUploadId(upload.id()));
        if (findUploading(inode).isEmpty()) {
          writes.abortInBackground(upload);
        }
      }
      return findUploading(inode);
    }
  }

  @Override
  public void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held) {
    long end = slices.getLast().fileOffset() + slices.getLast().lengthBytes();
    updatePending(inode, pending -> pending.committedUpTo(end));
  }

  @Override
  public void publish(long inode) {
    WritableFile file = requireNonNull(openFiles.get(inode));
    writes.withKey(
        inodes.get(inode).key(),
        () -> {
          if (findUploading(inode).isPresent()) {
            installVersion(inode, finish(inode, file), file.author.retention());
          }
        });
  }

  /** Completes the upload, and returns the object's ETag. */
  private String finish(long inode, WritableFile file) {
    BucketInode before = inodes.get(inode);
    BucketInode.PendingUpload pending = requireNonNull(before.pendingUpload());
    if (!pending.etag().isEmpty()) {
      return pending.etag();
    } else if (pending.committedBytes() == 0) {
      return writes.put(before.key(), MemorySegment.ofArray(new byte[0]));
    }
    var upload =
        new PlainBucket.Upload(
            before.key(),
            requireNonNull(ensureMultipartUpload(inode, file).orElseThrow().pendingUpload())
                .uploadId());
    return writes.complete(
        upload,
        pending.tag(),
        () -> {
          var parts =
              new TreeMap<Integer, String>(file.isInherited ? writes.partsOf(upload) : Map.of());
          parts.putAll(file.parts);
          int first = (int) (pending.keptBytes() / PART_BYTES) + 1;
          if (parts.tailMap(first).size()
              != Math.ceilDiv(pending.committedBytes(), PART_BYTES) - first + 1) {
            throw new LarderException(
                Reason.WRITES_LOST, "the bucket lacks parts of the upload of " + describe(inode));
          }
          parts.putAll(writes.keepParts(upload, before.version(), wholeParts(pending.keptBytes())));
          return parts;
        });
  }

  /**
   * Makes the uploaded object the file's current version, in the block cache, the listings and the
   * inode table.
   */
  private void installVersion(long inode, String etag, Retention retention) {
    BucketInode before = inodes.get(inode);
    BucketInode.PendingUpload pending = requireNonNull(before.pendingUpload());
    var version = new ObjectVersion(before.key(), etag, pending.committedBytes());
    if (pending.keptBytes() >= PART_BYTES) {
      cacheUpdater.move(before.version(), version, retention);
    } else if (!before.etag().equals(etag)) {
      cacheUpdater.drop(before.version());
    }
    if (!pending.uploadId().isEmpty()) {
      cacheUpdater.move(
          ObjectVersion.ofPendingUpload(pending.tag(), version.lengthBytes()), version, retention);
    }
    // The path keeps leading to the pending upload until everything else is in place.
    BucketInode after =
        before.withVersion(version, env.now().toEpochMilli()).withPendingUpload(null);
    inodes.alias(after);
    listings.record(after.key(), after.toListingEntry());
    inodes.update(inode, _ -> after);
    inodes.updatePendingIndex(inode);
  }

  @Override
  public void abort(long inode) {
    BucketInode node = inodes.get(inode);
    if (node.pendingUpload() != null) {
      unlink(inode);
      inodes.update(inode, current -> current.withPendingUpload(null));
      // A request that got no response may still have been carried out.
      listings.invalidate(node.key());
      listings.touch(ObjectKeys.directoryOf(node.key()));
    }
  }

  /**
   * Detaches the file from its path and aborts its upload. It can still be written to, but nothing
   * is stored.
   */
  public void unlink(long inode) {
    BucketInode node =
        inodes.update(inode, current -> current.withState(BucketInode.State.UNLINKED));
    inodes.updatePendingIndex(inode);
    BucketInode.PendingUpload pending = node.pendingUpload();
    if (pending != null && !pending.uploadId().isEmpty()) {
      writes.abortInBackground(new PlainBucket.Upload(node.key(), pending.uploadId()));
      cacheUpdater.drop(
          ObjectVersion.ofPendingUpload(
              pending.tag(), pending.committedBytes() + ChunkLayout.CHUNK_BYTES));
    }
  }

  /** Does nothing, because {@link #abort} drops all parts of an upload at once. */
  @Override
  public void abandon(long sliceId, int lengthBytes) {}

  /** Does nothing, because an object is never fragmented. */
  @Override
  public void suggestCompaction(long inode, long chunk) {}
}
