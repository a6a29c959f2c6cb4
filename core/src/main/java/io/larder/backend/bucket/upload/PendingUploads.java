package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.BucketMetadataReader;
import io.larder.backend.bucket.KeyLocks;
import io.larder.backend.bucket.ObjectKeys;
import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.InodeMapper;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.backend.bucket.listing.ListingCache;
import io.larder.backend.bucket.scratch.ScratchSpace;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.config.BucketUrl;
import io.larder.config.Units;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.RequestId;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.spi.ObjectWriter;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;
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

  /** The largest object of Google Cloud and of most servers that are compatible with S3. */
  private static final long MAX_LENGTH_BYTES = 5L << 40;

  /** Parts grow only if the scratch space can hold several of the first larger ones. */
  private static final int MIN_SCRATCH_BLOCKS = 128;

  private static final int MAX_WRITERS = 8;
  private static final int MAX_PART_BUFFERS = 16;

  /** An open file that loses its name is kept in a scratch file, unless it is larger than this. */
  private static final long MAX_KEPT_UNLINKED_BYTES = 256 * Units.MIB;

  private record Active(UploadRecord record, PendingContents contents, ObjectUpload upload) {}

  private final Environment env;
  private final BucketUrl url;
  private final BucketMetadataReader metadata;
  private final ListingCache listings;
  private final InodeMapper inodes;
  private final KeyLocks locks;
  private final PartLayout growing;
  private final UploadContext context;
  private final Map<Long, Active> active = new ConcurrentHashMap<>();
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
    this.metadata = shared.metadata();
    this.listings = shared.listings();
    this.inodes = shared.inodes();
    this.locks = shared.locks();
    this.growing = growing;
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
  }

  @Override
  public void connect(OpenFileAccess files) {
    openFiles = files;
  }

  public OpenFileAccess openFiles() {
    return requireNonNull(openFiles);
  }

  @Override
  public void resume() {
    var locations = new HashSet<String>();
    for (long inode : openFiles().inodes()) {
      if (inodes.find(inode).isPresent()) {
        BucketInode node = inodes.resume(inode);
        if (node.pendingUpload() != null) {
          locations.add(activeOf(node).record().node().pending().scratch());
        }
        var _ = !node.isLinked() && openFiles().keepUnlinked(inode);
      }
    }
    context.scratch().deleteAllBut(locations);
  }

  private Active activeOf(BucketInode node) {
    synchronized (active) {
      Active known = active.get(node.inode());
      if (known == null || !known.record().tag().equals(node.pending().tag())) {
        var record = new UploadRecord(inodes, node.inode(), node.pending().tag());
        var contents = new PendingContents(context, record);
        known = new Active(record, contents, new ObjectUpload(context, record, contents));
        active.put(node.inode(), known);
      }
      return known;
    }
  }

  private Active activeOf(long inode) {
    return activeOf(inodes.get(inode));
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
    return inodes.create(key, newUpload(0, isExclusive), posix);
  }

  private PendingUpload newUpload(long keptBytes, boolean isExclusive) {
    var pending = new PendingUpload.Builder();
    pending.tag = Hashing.randomHex(16);
    pending.keptBytes = keptBytes;
    pending.committedBytes = fullBlocksOf(keptBytes);
    pending.layout =
        hasRoomForLargeParts() && !context.writes().needsEqualParts()
            ? growing
            : PartLayout.equal(blockBytes());
    pending.isExclusive = isExclusive;
    return pending.build();
  }

  private long fullBlocksOf(long lengthBytes) {
    return lengthBytes / blockBytes() * blockBytes();
  }

  private boolean hasRoomForLargeParts() {
    return context.scratch().diskLimitBytes() >= (long) MIN_SCRATCH_BLOCKS * blockBytes();
  }

  @Override
  public void prepareOpen(long inode) {
    context.writes().requireReachable();
    // A change to an outdated version would undo what another client has published since.
    BucketInode node = inodes.get(inode);
    if (node.isLinked()
        && node.pendingUpload() == null
        && context.writes().isOutdated(node.version())) {
      listings.invalidate(node.key());
    }
    metadata.requireCurrent(inode);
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
    PendingUpload fresh = newUpload(keptBytes, isExclusive);
    replaceUpload(inode, node -> node.writtenAt(env.now()).withPendingUpload(fresh));
  }

  /**
   * Makes a change that ends the file's pending upload, if it has one, and frees what that held.
   */
  private void replaceUpload(long inode, UnaryOperator<BucketInode> change) {
    var before = new AtomicReference<BucketInode>();
    Active ended = inodes.get(inode).pendingUpload() == null ? null : activeOf(inode);
    inodes.update(
        inode,
        node -> {
          before.set(node);
          return change.apply(node);
        });
    if (ended != null) {
      active.remove(inode, ended);
      ended.upload().abortParts(requireNonNull(before.get()));
      ended.contents().deleteScratch();
    }
  }

  @Override
  public void prepareChange(long inode, OptionalLong process, long end) {
    BucketInode node = inodes.get(inode);
    Active file = activeOf(node);
    requireRoomFor(node, Math.max(end, node.pending().lengthBytes()));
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

  /** An upload whose parts cannot grow gets larger ones, if its length is known early enough. */
  private void requireRoomFor(BucketInode node, long lengthBytes) {
    if (lengthBytes < 0 || lengthBytes > MAX_LENGTH_BYTES) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE, "an object holds at most " + Units.formatSize(MAX_LENGTH_BYTES));
    } else if (node.pending().layout().holds(lengthBytes)) {
      return;
    }
    // This leaves room for the file to double.
    long partBytes =
        Math.ceilDiv(2 * lengthBytes, (long) PartLayout.MAX_PARTS * blockBytes()) * blockBytes();
    if (!hasRoomForLargeParts()) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "a file of this length needs large parts, and those need a cache disk and a scratch-size"
              + " of at least "
              + Units.formatSize((long) MIN_SCRATCH_BLOCKS * blockBytes()));
    }
    context.recovery().excludeOlderServers();
    if (!activeOf(node).upload().changeLayout(PartLayout.equal(partBytes))) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "its upload began with parts of one size, and can have no more of them; set the file's"
              + " length before writing it");
    }
  }

  @Override
  public void stopStreaming(long inode) {
    context.recovery().excludeOlderServers();
    var _ = activeOf(inode).record().update(next -> next.isStreaming = false);
  }

  @Override
  public void write(long inode, long offset, MemorySegment data) {
    BucketInode node = inodes.get(inode);
    activeOf(node).contents().write(node, offset, data);
    long end = offset + data.byteSize();
    recordChange(inode, next -> next.declaredBytes = Math.max(next.declaredBytes, end));
  }

  @Override
  public void erase(long inode, long offset, long lengthBytes) {
    BucketInode node = inodes.get(inode);
    activeOf(node).contents().erase(node, offset, offset + lengthBytes);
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
      activeOf(node).contents().truncate(node);
    }
  }

  private void recordChange(long inode, Consumer<PendingUpload.Builder> change) {
    BucketInode node = inodes.update(inode, current -> changed(current, change));
    if (node.isLinked()) {
      activeOf(node).upload().copyKeptPartsEarly(node);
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
      activeOf(node).upload().copyKeptPartsEarly(node);
    }
  }

  @Override
  public void read(
      long inode, long offset, MemorySegment into, long streamedBytes, StoredBytes stored) {
    BucketInode node = inodes.get(inode);
    activeOf(node).contents().read(node, offset, into, streamedBytes, stored);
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
    Active file = activeOf(node);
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
    var _ = activeOf(inode).record().update(next -> next.isPublishing = true);
    inodes.update(
        inode,
        node ->
            node.withModified(
                node.posixMetadata().modified() == null ? modified : node.modified()));
  }

  @Override
  public void publish(long inode) {
    Active file = activeOf(inode);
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
      replaceUpload(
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

  /**
   * Takes the name from a file whose object is about to be deleted or replaced. If the file is
   * open, its bytes are kept in a scratch file, as far as they fit. {@link #finishUnlink} or {@link
   * #undoUnlink} must follow.
   */
  public void beginUnlink(long inode) {
    if (pendingUpload(inode).filter(UploadProgress::isPublishing).isPresent()) {
      // Otherwise its last request could arrive after the deletion.
      openFiles().publish(inode);
    }
    // An open that this does not see finds that the file has no name.
    BucketInode node =
        inodes.update(inode, current -> current.withState(BucketInode.State.UNLINKED));
    if (openFiles().isOpen(inode) && node.lengthBytes() <= MAX_KEPT_UNLINKED_BYTES) {
      PendingUpload unchanged = newUpload(node.lengthBytes(), /* isExclusive= */ false);
      keepStoredBytes(
          inodes.update(
              inode,
              current ->
                  current.withPendingUpload(
                      requireNonNullElse(current.pendingUpload(), unchanged))));
    }
  }

  private void keepStoredBytes(BucketInode node) {
    long uncommittedEnd = openFiles().uncommittedEnd(node.inode());
    PendingUpload pending = inodes.get(node.inode()).pending();
    // A stream that has been written to has the bytes after the last full block already.
    boolean hasStreamed =
        pending.isStreaming()
            && Math.max(uncommittedEnd, pending.committedBytes()) >= pending.keptBytes();
    if (pending.isStreaming() && !hasStreamed && !pending.writers().isEmpty()) {
      // As in prepareChange, which cannot tell this stream from one that has those bytes.
      stopStreaming(node.inode());
    }
    try {
      activeOf(node)
          .contents()
          .load(node, 0, hasStreamed ? fullBlocksOf(pending.keptBytes()) : pending.keptBytes());
    } catch (LarderException e) {
      LOG.warn(
          "{} is open, and cannot be read once it is deleted: {}", describe(node), e.getMessage());
    }
  }

  public void finishUnlink(long inode) {
    BucketInode node = inodes.get(inode);
    if (node.pendingUpload() != null) {
      activeOf(node).upload().abortParts(node);
    }
    context.cacheUpdater().drop(node.version());
    openFiles().invalidate(inode);
    if (!openFiles().keepUnlinked(inode)) {
      discard(inode);
    }
  }

  /** Gives the file its name back, because its object could not be deleted or replaced. */
  public void undoUnlink(long inode) {
    BucketInode unlinked = inodes.get(inode);
    if (unlinked.pendingUpload() != null && hasNoChanges(unlinked)) {
      replaceUpload(inode, node -> node.withPendingUpload(null));
    }
    inodes.install(inode, node -> node.withState(BucketInode.State.LINKED));
    openFiles().invalidate(inode);
  }

  /** Returns whether the pending upload only keeps the bytes of an object for its readers. */
  private static boolean hasNoChanges(BucketInode node) {
    PendingUpload pending = node.pending();
    return !node.etag().isEmpty()
        && pending.isStreaming()
        && pending.writers().isEmpty()
        && pending.keptBytes() == node.lengthBytes()
        && pending.lengthBytes() == node.lengthBytes();
  }

  /** Frees what an unlinked file held, after its last close. */
  public void discard(long inode) {
    if (inodes.find(inode).filter(node -> !node.isLinked()).isPresent()) {
      replaceUpload(inode, node -> node.withPendingUpload(null));
    }
  }

  /** Does nothing, because {@link #abort} drops all parts of an upload at once. */
  @Override
  public void abandon(long sliceId, int lengthBytes) {}

  /** Does nothing, because an object is never fragmented. */
  @Override
  public void suggestCompaction(long inode, long chunk) {}
}
