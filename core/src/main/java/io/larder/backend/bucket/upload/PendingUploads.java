package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;

import io.larder.backend.bucket.BucketMetadataReader;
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
 * Files on their way to becoming objects. One that is shorter than a part is a single PUT, and any
 * other a multipart upload. Its state is in its {@link BucketInode}, but for the parts' ETags,
 * which a successor asks the bucket for.
 */
public final class PendingUploads implements ObjectWriter {
  static final int PART_BYTES = 8 << 20;

  /** A file that is open for writing. Its lock is held while its upload begins. */
  private static final class Open {
    final Author author;
    final Map<Integer, String> parts = new ConcurrentHashMap<>();

    /** Whether an earlier server may have sent parts. */
    volatile boolean isInherited;

    Open(Author author, boolean isInherited) {
      this.author = author;
      this.isInherited = isInherited;
    }
  }

  private final Environment env;
  private final BucketUrl url;
  private final BucketMetadataReader source;
  private final ListingCache catalog;
  private final InodeMapper nodes;
  private final WriteRequests transfers;
  private final CacheUpdater recaching;
  private final Map<Long, Open> open = new ConcurrentHashMap<>();

  public PendingUploads(
      Environment env,
      BucketUrl url,
      BucketMetadataReader source,
      ListingCache catalog,
      InodeMapper nodes,
      WriteRequests transfers,
      CacheUpdater recaching) {
    this.env = env;
    this.url = url;
    this.source = source;
    this.catalog = catalog;
    this.nodes = nodes;
    this.transfers = transfers;
    this.recaching = recaching;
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
    return "s3://" + url.bucket() + "/" + nodes.get(inode).key();
  }

  /** A new file. Its name shows it once it is attached. */
  public BucketInode create(String key) {
    transfers.requireReachable();
    return nodes.makeOwn(
        new ObjectVersion(key, "", 0),
        env.now().toEpochMilli(),
        BucketInode.State.NAMED,
        BucketInode.Draft.of(0, 0));
  }

  @Override
  public void prepare(long inode, boolean isOpen) {
    transfers.requireReachable();
    String key = nodes.get(inode).key();
    BucketInode now = source.at(key).orElse(null);
    // An empty file has no pages to mix, and its inode has the kernel's locks.
    boolean isShared = isOpen && now != null && now.lengthBytes() > 0;
    if (now != null
        && now.draft() == null
        && !InodeMapper.isDirectory(now.inode())
        && now.state() != BucketInode.State.AWAITED
        && (isShared || now.inode() != inode || !InodeMapper.isOwn(inode))) {
      nodes.show(
          nodes.makeOwn(now.version(), now.modifiedMillis(), BucketInode.State.AWAITED, null));
    } else if (now != null && now.inode() == inode) {
      nodes.update(
          inode,
          node ->
              node.state() == BucketInode.State.AWAITED
                  ? node.withState(BucketInode.State.NAMED)
                  : node);
      return;
    }
    throw new LarderException(Reason.NO_SUCH_ENTRY, key + " is written under another inode");
  }

  @Override
  public void attach(long inode, Author author) {
    BucketInode.Draft draft = nodes.get(inode).draft();
    open.putIfAbsent(inode, new Open(author, draft != null && !draft.uploadId().isEmpty()));
    nodes.showDraft(inode);
  }

  @Override
  public void detach(long inode) {
    open.remove(inode);
  }

  /** For a file that is about to be renamed. */
  public void publishAt(String key) {
    nodes.draftAt(key).map(node -> open.get(node.inode())).ifPresent(file -> file.author.publish());
  }

  @Override
  public Optional<Progress> draft(long inode) {
    return Optional.ofNullable(nodes.get(inode).draft())
        .map(draft -> new Progress(draft.committedBytes(), draft.keptBytes(), draft.process()));
  }

  @Override
  public void noteWriter(long inode, long process) {
    updateDraft(inode, draft -> draft.withProcess(process));
  }

  @Override
  public void begin(long inode, boolean continues) {
    transfers.requireReachable();
    Open file = requireNonNull(open.get(inode));
    file.parts.clear();
    file.isInherited = false;
    nodes.update(
        inode,
        node -> {
          long kept = continues ? node.lengthBytes() : 0;
          return node.holding(node.version(), env.now().toEpochMilli())
              .withDraft(BucketInode.Draft.of(wholeParts(kept), kept));
        });
    nodes.showDraft(inode);
  }

  private static long wholeParts(long lengthBytes) {
    return lengthBytes / PART_BYTES * PART_BYTES;
  }

  /** A part is known by its place in its file, so slices need no names of their own. */
  @Override
  public long newSlice() {
    return 1;
  }

  /** A draft cannot be read, and its parts are never asked for by this. */
  @Override
  public BlockKey keyOf(long sliceId, int index, int lengthBytes) {
    return ObjectVersion.ofDraft("part", lengthBytes).block(url.bucket(), 0);
  }

  @Override
  public BlockKey store(Place place, MemorySegment block) {
    Open file = open.get(place.inode());
    if (place.fileOffset() % PART_BYTES != 0) {
      throw new LarderException(
          Reason.WRITES_LOST,
          describe(place.inode()) + " was written to while it was being closed");
    } else if (file != null && place.fileOffset() == 0 && block.byteSize() < PART_BYTES) {
      transfers.withKey(nodes.get(place.inode()).key(), () -> putWhole(place.inode(), block, file));
    } else if (file != null) {
      uploadOf(place.inode(), file)
          .ifPresent(
              node -> {
                BucketInode.Draft draft = requireNonNull(node.draft());
                int number = (int) (place.fileOffset() / PART_BYTES) + 1;
                file.parts.put(
                    number,
                    transfers.putPart(
                        new PlainBucket.Upload(node.key(), draft.uploadId()), number, block));
                recaching.drafted(draft.mark(), place.fileOffset(), block, file.author.retention());
              });
    }
    return keyOf(place.sliceId(), place.index(), (int) block.byteSize());
  }

  /** Empty if what is written to the file goes nowhere, as after an unlink. */
  private Optional<BucketInode> wanted(long inode) {
    return nodes
        .find(inode)
        .filter(node -> node.draft() != null && node.state() != BucketInode.State.NAMELESS);
  }

  private void updateDraft(long inode, UnaryOperator<BucketInode.Draft> change) {
    nodes.update(
        inode, node -> node.draft() == null ? node : node.withDraft(change.apply(node.draft())));
  }

  private void putWhole(long inode, MemorySegment bytes, Open file) {
    wanted(inode)
        .ifPresent(
            node -> {
              String etag = transfers.put(node.key(), bytes);
              updateDraft(inode, draft -> draft.withEtag(etag));
              recaching.stored(
                  new ObjectVersion(node.key(), etag, bytes.byteSize()),
                  bytes,
                  file.author.retention());
            });
  }

  /** The node, once its multipart upload has begun. */
  private Optional<BucketInode> uploadOf(long inode, Open file) {
    synchronized (file) {
      BucketInode node = wanted(inode).orElse(null);
      if (node != null && requireNonNull(node.draft()).uploadId().isEmpty()) {
        PlainBucket.Upload upload =
            transfers.begin(node.key(), requireNonNull(node.draft()).mark());
        updateDraft(inode, draft -> draft.withUploadId(upload.id()));
        if (wanted(inode).isEmpty()) {
          transfers.abortSoon(upload);
        }
      }
      return wanted(inode);
    }
  }

  @Override
  public void commit(
      RequestId id, long inode, List<UploadedSlice> slices, Instant modified, List<LockKind> held) {
    long end = slices.getLast().fileOffset() + slices.getLast().lengthBytes();
    updateDraft(inode, draft -> draft.committedUpTo(end));
  }

  @Override
  public void publish(long inode) {
    Open file = requireNonNull(open.get(inode));
    transfers.withKey(
        nodes.get(inode).key(),
        () -> {
          if (wanted(inode).isPresent()) {
            settle(inode, finish(inode, file), file.author.retention());
          }
        });
  }

  /** Returns the object's ETag. */
  private String finish(long inode, Open file) {
    BucketInode before = nodes.get(inode);
    BucketInode.Draft draft = requireNonNull(before.draft());
    if (!draft.etag().isEmpty()) {
      return draft.etag();
    } else if (draft.committedBytes() == 0) {
      return transfers.put(before.key(), MemorySegment.ofArray(new byte[0]));
    }
    var upload =
        new PlainBucket.Upload(
            before.key(), requireNonNull(uploadOf(inode, file).orElseThrow().draft()).uploadId());
    return transfers.complete(
        upload,
        draft.mark(),
        () -> {
          var parts =
              new TreeMap<Integer, String>(file.isInherited ? transfers.partsOf(upload) : Map.of());
          parts.putAll(file.parts);
          int first = (int) (draft.keptBytes() / PART_BYTES) + 1;
          if (parts.tailMap(first).size()
              != Math.ceilDiv(draft.committedBytes(), PART_BYTES) - first + 1) {
            throw new LarderException(
                Reason.WRITES_LOST, "the bucket lacks parts of the upload of " + describe(inode));
          }
          parts.putAll(
              transfers.copyParts(upload, before.version(), wholeParts(draft.keptBytes())));
          return parts;
        });
  }

  private void settle(long inode, String etag, Retention retention) {
    BucketInode before = nodes.get(inode);
    BucketInode.Draft draft = requireNonNull(before.draft());
    var version = new ObjectVersion(before.key(), etag, draft.committedBytes());
    if (draft.keptBytes() >= PART_BYTES) {
      recaching.move(before.version(), version, retention);
    } else if (!before.etag().equals(etag)) {
      recaching.drop(before.version());
    }
    if (!draft.uploadId().isEmpty()) {
      recaching.move(
          ObjectVersion.ofDraft(draft.mark(), version.lengthBytes()), version, retention);
    }
    // The name shows the draft until all else is in place.
    BucketInode after = before.holding(version, env.now().toEpochMilli()).withDraft(null);
    nodes.show(after);
    catalog.record(after.key(), after.item());
    nodes.update(inode, _ -> after);
    nodes.showDraft(inode);
  }

  @Override
  public void abort(long inode) {
    BucketInode node = nodes.get(inode);
    if (node.draft() != null) {
      disown(inode);
      nodes.update(inode, now -> now.withDraft(null));
      catalog.doubt(node.key()); // A request that got no answer may have been carried out.
    }
  }

  /** Takes the file's name away. It can still be written to, and nothing of that is stored. */
  public void disown(long inode) {
    BucketInode node = nodes.update(inode, now -> now.withState(BucketInode.State.NAMELESS));
    nodes.showDraft(inode);
    BucketInode.Draft draft = node.draft();
    if (draft != null && !draft.uploadId().isEmpty()) {
      transfers.abortSoon(new PlainBucket.Upload(node.key(), draft.uploadId()));
      recaching.drop(
          ObjectVersion.ofDraft(draft.mark(), draft.committedBytes() + ChunkLayout.WINDOW_BYTES));
    }
  }

  /** {@link #abort} drops a draft's parts all at once. */
  @Override
  public void abandon(long sliceId, int lengthBytes) {}

  /** An object is never in pieces. */
  @Override
  public void suggestCompaction(long inode, long window) {}
}
