package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.KeyLocks;
import io.larder.backend.bucket.ObjectKeys;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.scratch.ScratchSpace;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.config.BucketUrl;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.spi.ObjectWriter;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The files that are being written, as the file system sees them. A stream reaches this class
 * through the same slices, buffers and recovery state as a volume's writes, with blocks the size of
 * a part.
 *
 * <p>An upload's state is in its {@link BucketInode} and its scratch file, so it survives a crash
 * of the server.
 */
public final class PendingUploads implements ObjectWriter {
  private static final Logger LOG = LoggerFactory.getLogger(PendingUploads.class);

  private static final int MAX_WRITERS = 8;
  private static final int MAX_PART_BUFFERS = 16;

  private final Environment env;
  private final BucketUrl url;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final KeyLocks locks;
  private final UploadContext context;
  private final ActiveUploads active;
  private final WriteOpens opens;
  private final UnlinkedFiles unlinked;
  private @Nullable OpenFileAccess openFiles;

  /**
   * @param growing the layout of an upload, wherever its parts can grow
   */
  public PendingUploads(
      Environment env,
      BucketUrl url,
      WriteContext shared,
      ScratchSpace scratch,
      PartLayout growing) {
    this.env = env;
    this.url = url;
    this.listings = shared.listings();
    this.inodes = shared.inodes();
    this.locks = shared.locks();
    int blockBytes = (int) growing.firstBytes();
    this.context =
        new UploadContext(
            env,
            url.bucket(),
            blockBytes,
            shared.writes(),
            shared.cache(),
            shared.cacheUpdater(),
            inode -> openFiles().retention(inode),
            scratch,
            shared.recovery(),
            new Semaphore(
                Math.clamp(shared.cache().bufferBytes() / 4 / blockBytes, 1, MAX_PART_BUFFERS)));
    this.active = new ActiveUploads(context, inodes, growing);
    this.opens = new WriteOpens(env, shared);
    this.unlinked = new UnlinkedFiles(inodes, active, shared.cacheUpdater(), this::openFiles);
  }

  @Override
  public void connect(OpenFileAccess files) {
    openFiles = files;
  }

  public OpenFileAccess openFiles() {
    return requireNonNull(openFiles);
  }

  public UnlinkedFiles unlinked() {
    return unlinked;
  }

  public WriteOpens opens() {
    return opens;
  }

  @Override
  public void resume() {
    var locations = new HashSet<String>();
    for (long inode : openFiles().inodes()) {
      if (inodes.find(inode).isPresent()) {
        BucketInode node = inodes.resume(inode);
        if (node.pendingUpload() != null) {
          locations.add(active.of(node).record().node().pending().scratch());
        }
        var _ = !node.isLinked() && openFiles().keepUnlinked(inode);
      }
    }
    context.scratch().deleteAllBut(locations);
  }

  @Override
  public int blockBytes() {
    return context.blockBytes();
  }

  private String describe(BucketInode node) {
    return url.scheme() + "://" + url.bucket() + "/" + node.key();
  }

  @Override
  public <T> T withLock(long inode, Supplier<T> action) {
    return locks.call(() -> List.of(inodes.get(inode).key()), action);
  }

  /** Creates an empty file. */
  public BucketInode create(
      String key, boolean isExclusive, BucketInode.@Nullable CachedPosix posix) {
    opens.forget(key);
    return inodes.create(key, active.newUpload(0, isExclusive), posix);
  }

  @Override
  public void prepareOpen(long inode, boolean hasWriter) {
    opens.check(inode, hasWriter);
  }

  @Override
  public Optional<UploadProgress> pendingUpload(long inode) {
    BucketInode node = inodes.get(inode);
    return Optional.ofNullable(node.pendingUpload())
        .map(
            pending ->
                new UploadProgress(
                    pending.committedBytes(),
                    pending.keptBytes(),
                    pending.lengthBytes(),
                    pending.writers(),
                    pending.isStreaming(),
                    pending.isPublishing(),
                    pending.isExclusive(),
                    node.isLinked()));
  }

  @Override
  public void beginUpload(long inode, long keptBytes) {
    context.writes().requireReachable();
    boolean isExclusive = pendingUpload(inode).filter(UploadProgress::isExclusive).isPresent();
    PendingUpload fresh = active.newUpload(keptBytes, isExclusive);
    active.replaceUpload(inode, node -> node.writtenAt(env.now()).withPendingUpload(fresh));
  }

  @Override
  public void prepareChange(long inode, OptionalLong process, long end) {
    BucketInode node = inodes.get(inode);
    ActiveUploads.Active file = active.of(node);
    active.requireRoomFor(node, Math.max(end, node.pending().lengthBytes()));
    List<Long> writers = node.pending().writers();
    if (node.pending().isStreaming() && writers.isEmpty() && !node.pending().scratch().isEmpty()) {
      // It was kept for an unlink, and a stream would leave that copy of its last block stale.
      stopStreaming(inode);
    }
    if (process.isPresent() && !writers.contains(process.getAsLong()) && !writers.contains(0L)) {
      long added = writers.size() < MAX_WRITERS ? process.getAsLong() : 0;
      var _ =
          file.record()
              .update(
                  next ->
                      next.writers = Stream.concat(writers.stream(), Stream.of(added)).toList());
    }
    if (node.posixMetadata().modified() != null) {
      inodes.update(inode, current -> current.writtenAt(env.now()));
    }
  }

  @Override
  public void stopStreaming(long inode) {
    active.stopStreaming(inode);
  }

  @Override
  public void write(long inode, long offset, MemorySegment data) {
    BucketInode node = inodes.get(inode);
    active.of(node).contents().write(node, offset, data);
    long end = offset + data.byteSize();
    recordChange(inode, next -> next.declaredBytes = Math.max(next.declaredBytes, end));
  }

  @Override
  public void erase(long inode, long offset, long lengthBytes) {
    BucketInode node = inodes.get(inode);
    active.of(node).contents().erase(node, offset, offset + lengthBytes);
    recordChange(inode, _ -> {});
  }

  @Override
  public void resize(long inode, long lengthBytes) {
    context.recovery().excludeOlderServers();
    BucketInode node =
        inodes.update(
            inode,
            current ->
                changed(
                    current,
                    next -> {
                      next.declaredBytes = lengthBytes;
                      next.keptBytes = Math.min(next.keptBytes, lengthBytes);
                      next.committedBytes = Math.min(next.committedBytes, lengthBytes);
                    }));
    if (!node.pending().isStreaming()) {
      active.of(node).contents().truncate(node);
    }
  }

  private void recordChange(long inode, Consumer<PendingUpload.Builder> change) {
    BucketInode node = inodes.update(inode, current -> changed(current, change));
    if (node.isLinked()) {
      active.of(node).upload().copyKeptPartsEarly(node);
    }
  }

  /** Each change gives the file another time, by which the kernel knows to drop readers' pages. */
  private BucketInode changed(BucketInode node, Consumer<PendingUpload.Builder> change) {
    Instant now = env.now();
    return node.writtenAt(now.equals(node.modified()) ? now.plusNanos(1) : now)
        .withPendingUpload(node.pending().with(change));
  }

  @Override
  public void prepareStream(long inode) {
    BucketInode node = inodes.get(inode);
    if (node.isLinked()) {
      active.of(node).upload().copyKeptPartsEarly(node);
    }
  }

  @Override
  public void read(
      long inode, long offset, MemorySegment into, long streamedBytes, StoredBytes stored) {
    BucketInode node = inodes.get(inode);
    active.of(node).contents().read(node, offset, into, streamedBytes, stored);
  }

  /** Returns a constant. A part is identified by its offset in the file, so slices need no ids. */
  @Override
  public long newSlice() {
    return 1;
  }

  /** Returns a placeholder. A stream's blocks are read by their offsets, and not by their keys. */
  @Override
  public BlockKey keyOf(long sliceId, int index, int lengthBytes) {
    return BlockKey.of("part", lengthBytes);
  }

  @Override
  public BlockKey store(BlockPosition place, MemorySegment block) {
    BucketInode node = inodes.get(place.inode());
    if (place.fileOffset() % blockBytes() != 0) {
      throw new LarderException(
          Reason.WRITES_LOST, describe(node) + " was written to while it was being closed");
    } else if (node.pendingUpload() != null) {
      store(node, place.fileOffset(), block);
    }
    return keyOf(place.sliceId(), place.index(), (int) block.byteSize());
  }

  private void store(BucketInode node, long offset, MemorySegment block) {
    ActiveUploads.Active file = active.of(node);
    if (block.byteSize() < blockBytes() && !node.pending().isStreaming()) {
      file.contents().takeLastBlock(node, offset, block);
    } else if (!node.isLinked()) {
      file.contents().keepIfPossible(offset, block);
    } else {
      try {
        file.upload().stream(offset, block);
      } catch (LarderException e) {
        // An unlink aborts the upload, but the file can still be written.
        if (inodes.get(node.inode()).isLinked()) {
          throw e;
        }
      }
    }
  }

  @Override
  public void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held) {
    long end = slices.getLast().fileOffset() + slices.getLast().lengthBytes();
    inodes.update(
        inode,
        node ->
            node.pendingUpload() == null
                ? node
                : node.withModified(modified)
                    .withPendingUpload(
                        node.pending()
                            .with(
                                next -> next.committedBytes = Math.max(next.committedBytes, end))));
  }

  @Override
  public void beginPublishing(long inode, Instant modified) {
    var _ = active.of(inode).record().update(next -> next.isPublishing = true);
    inodes.update(
        inode,
        node ->
            node.withModified(
                node.posixMetadata().modified() == null ? modified : node.modified()));
  }

  @Override
  public void publish(long inode) {
    ActiveUploads.Active file = active.of(inode);
    String etag = file.upload().complete();
    BucketInode before = file.record().node();
    var version = new ObjectVersion(before.key(), etag, before.pending().lengthBytes());
    // The key keeps leading to the pending upload until the listing has the new version.
    listings.record(before.key(), before.withVersion(version).toListingEntry());
    inodes.install(inode, node -> node.withVersion(version).withPendingUpload(null));
    active.remove(inode);
    context.cacheUpdater().publish(before, file.contents(), version, openFiles().retention(inode));
  }

  @Override
  public void abort(long inode, LarderException cause) {
    BucketInode node = inodes.get(inode);
    if (node.pendingUpload() != null) {
      LOG.warn("the changes to {} are discarded: {}", describe(node), cause.getMessage());
      active.replaceUpload(
          inode,
          current ->
              current
                  .writtenAt(env.now())
                  .withState(BucketInode.State.UNLINKED)
                  .withPendingUpload(null));
      // A request that got no response may still have been carried out.
      listings.invalidate(node.key());
      listings.touch(ObjectKeys.directoryOf(node.key()));
    }
  }

  /** Does nothing, because {@link #abort} drops all parts of an upload at once. */
  @Override
  public void abandon(long sliceId, int lengthBytes) {}

  /** Does nothing, because an object is never fragmented. */
  @Override
  public void suggestCompaction(long inode, long chunk) {}
}
