package io.larder.backend.bucket.upload;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.inode.BucketInode;
import io.larder.backend.bucket.inode.PartLayout;
import io.larder.backend.bucket.inode.PendingUpload;
import io.larder.backend.bucket.inode.PosixMetadata;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Cancellation;
import io.larder.base.concurrent.Parallel;
import io.larder.base.concurrent.Threads;
import io.larder.objectstore.PlainBucket;
import java.lang.foreign.MemorySegment;
import java.util.ArrayList;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.ConcurrentSkipListMap;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Sends one pending upload to the bucket: with a single PUT if it is shorter than a part, and
 * otherwise in parts.
 *
 * <p>A part that the bucket has stays valid until its bytes change, and never becomes valid again.
 * So the parts need no record. A successor asks the bucket for them, and {@link PendingContents}
 * says which have changed.
 */
final class ObjectUpload {
  private static final Logger LOG = LoggerFactory.getLogger(ObjectUpload.class);
  private static final int PARALLEL_PARTS = 16;

  /** How many of a stream's large parts may wait in the scratch file for their upload to end. */
  private static final int MAX_LARGE_PARTS = 8;

  private record SentPart(String uploadId, String etag, long lengthBytes) {}

  private final UploadContext context;
  private final WriteRequests writes;
  private final UploadRecord record;
  private final PendingContents contents;

  /** The multipart upload that an earlier server began; empty if there is none. */
  private final String inheritedId;

  /** Whether an earlier server may have completed the object. */
  private final boolean mayBeComplete;

  private final Map<Integer, SentPart> sent = new ConcurrentHashMap<>();

  /** The large parts that are being uploaded. Its monitor also guards {@link #endedLargeParts}. */
  private final Set<Integer> largeParts = new HashSet<>();

  private long endedLargeParts;
  private @Nullable CompletableFuture<Void> earlyCopy;
  private volatile boolean stopsEarlyCopy;
  private volatile boolean canCopyParts = true;

  ObjectUpload(UploadContext context, UploadRecord record, PendingContents contents) {
    this.context = context;
    this.writes = context.writes();
    this.record = record;
    this.contents = contents;
    PendingUpload pending = record.node().pending();
    this.inheritedId = pending.uploadId();
    this.mayBeComplete = pending.isPublishing();
  }

  /** Uploads a block of the stream. Only the last may be short. */
  void stream(long offset, MemorySegment block) {
    if (offset == 0 && block.byteSize() < context.blockBytes()) {
      putWhole(block);
      return;
    }
    PartLayout.Part part = begin().pending().layout().partAt(offset);
    if (part.lengthBytes() > context.blockBytes()) {
      streamLargePart(part, offset, block);
    } else {
      contents.keepIfPossible(offset, block);
      withUpload(node -> send(node, part.upTo(offset + block.byteSize()), block));
    }
  }

  /** A part that is larger than a block is gathered in the scratch file. */
  private void streamLargePart(PartLayout.Part part, long offset, MemorySegment block) {
    context.recovery().excludeOlderServers();
    awaitLargeParts(() -> largeParts.size() < MAX_LARGE_PARTS);
    keepForLargePart(offset, block);
    if (claim(part)) {
      try {
        withUpload(node -> build(node, part));
      } finally {
        synchronized (largeParts) {
          largeParts.remove(part.number());
          endedLargeParts++;
          largeParts.notifyAll();
        }
      }
    }
  }

  /** If the scratch space is full, the parts that are being uploaded and the copies make room. */
  private void keepForLargePart(long offset, MemorySegment block) {
    for (boolean hasDroppedCopies = false; ; ) {
      long endedBefore;
      synchronized (largeParts) {
        endedBefore = endedLargeParts;
      }
      try {
        contents.keep(offset, block);
        return;
      } catch (LarderException e) {
        if (e.reason() != Reason.NO_SPACE) {
          throw e;
        } else if (!awaitLargePartAfter(endedBefore)) {
          if (hasDroppedCopies) {
            throw e;
          }
          PartLayout layout = record.node().pending().layout();
          layout.partsOf(layout.partAt(offset).start()).stream()
              .filter(part -> sent.containsKey(part.number()))
              .forEach(part -> contents.dropCopy(part.start(), part.end()));
          hasDroppedCopies = true;
        }
      }
    }
  }

  /** Waits until more than so many large parts have ended. Returns false if none is going to. */
  private boolean awaitLargePartAfter(long ended) {
    synchronized (largeParts) {
      awaitLargeParts(() -> largeParts.isEmpty() || endedLargeParts > ended);
      return endedLargeParts > ended;
    }
  }

  /** Returns whether the caller is to upload this large part, all of whose blocks have arrived. */
  private boolean claim(PartLayout.Part part) {
    synchronized (largeParts) {
      BucketInode node = record.node();
      long keptBlocksEnd = node.pending().keptBytes() / context.blockBytes() * context.blockBytes();
      if (!contents.isLocal(node, Math.max(part.start(), keptBlocksEnd), part.end())) {
        return false;
      }
      // A stream's short last block can look whole. It comes only after one of these has changed.
      PendingUpload now = record.node().pending();
      return now.isStreaming()
          && !now.isPublishing()
          && !sent.containsKey(part.number())
          && largeParts.add(part.number());
    }
  }

  private void awaitLargeParts(BooleanSupplier condition) {
    synchronized (largeParts) {
      try {
        while (!condition.getAsBoolean()) {
          context.env().waitOn(largeParts, Cancellation.CHECK_EVERY);
        }
      } catch (InterruptedException e) {
        throw LarderException.interrupted();
      }
    }
  }

  /**
   * Starts to copy the stored object's unchanged parts, unless that was done before. This mount can
   * then still publish its changes if another client replaces the object.
   */
  void copyKeptPartsEarly(BucketInode node) {
    if (earlyCopy == null && node.pending().keptBytes() >= context.blockBytes()) {
      earlyCopy =
          CompletableFuture.runAsync(
              () -> copyKeptParts(node), task -> context.env().start("copy-parts", task));
    }
  }

  private void copyKeptParts(BucketInode first) {
    try {
      PendingUpload pending = begin().pending();
      // A stream sends the bytes after the last full block itself.
      long end = first.pending().isStreaming() ? Long.MAX_VALUE : first.pending().lengthBytes();
      List<PartLayout.Part> parts =
          pending.layout().partsOf(first.pending().keptBytes()).stream()
              .map(part -> pending.layout().partAt(part.start()).upTo(end))
              .toList();
      Parallel.forEach(
          context.env(),
          "copy-part",
          PARALLEL_PARTS,
          parts,
          part -> {
            var _ = stopsEarlyCopy || copy(record.node(), part);
          });
    } catch (LarderException e) {
      LOG.debug("the parts of {} will be copied later: {}", first.key(), e.getMessage());
    }
  }

  /** Gives the upload a layout that holds more. Returns false if it is too late for that. */
  synchronized boolean changeLayout(PartLayout layout) {
    boolean isPossible = record.node().pending().uploadId().isEmpty();
    if (isPossible) {
      var _ = record.update(next -> next.layout = layout);
    }
    return isPossible;
  }

  /** Completes the object, and returns its ETag. */
  String complete() {
    stopsEarlyCopy = true;
    if (earlyCopy != null) {
      Threads.join(earlyCopy);
    }
    BucketInode node = record.node();
    if (node.pending().etag().isEmpty() && mayBeComplete) {
      writes.etagIfUploadedWith(node.key(), record.tag()).ifPresent(this::recordCompletion);
    }
    if (record.node().pending().etag().isEmpty()) {
      long length = node.pending().lengthBytes();
      if (length >= context.blockBytes()) {
        withUpload(this::completeParts);
      } else if (length == 0) {
        putWhole(MemorySegment.ofArray(new byte[0]));
      } else {
        context.withBuffer(
            (int) length,
            bytes -> {
              contents.read(node, 0, bytes);
              putWhole(bytes);
            });
      }
    }
    return withFinalMetadata(record.node());
  }

  private void recordCompletion(String etag) {
    var _ = record.update(next -> next.etag = etag);
  }

  private void putWhole(MemorySegment bytes) {
    BucketInode node = record.node();
    abortParts(node);
    // The object's own time would change with each rename.
    PosixMetadata metadata = node.posix() == null ? PosixMetadata.NONE : withTime(node);
    var _ = record.update(next -> next.uploadMetadata = node.posixMetadata());
    // A successor cannot simply repeat a PUT that is exclusive, or that replaces its own source.
    PendingUpload pending = node.pending();
    boolean needsToken =
        pending.isExclusive() || (!pending.isStreaming() && pending.keptBytes() > 0);
    String token = needsToken ? record.tag() : "";
    String etag = writes.put(node.key(), bytes, optionsOf(node, metadata, token));
    context
        .cacheUpdater()
        .cacheObject(
            new ObjectVersion(node.key(), etag, bytes.byteSize()),
            bytes,
            context.retention().apply(node.inode()));
    recordCompletion(etag);
  }

  private static PosixMetadata withTime(BucketInode node) {
    PosixMetadata metadata = node.posixMetadata();
    return metadata.withModified(requireNonNullElse(metadata.modified(), node.modified()));
  }

  private static PlainBucket.WriteOptions optionsOf(
      BucketInode node, PosixMetadata metadata, String token) {
    return new PlainBucket.WriteOptions(metadata.toFields(), node.pending().isExclusive(), token);
  }

  /** A multipart upload takes its metadata when it begins, and {@code cp -a} sets them last. */
  private String withFinalMetadata(BucketInode node) {
    PendingUpload pending = node.pending();
    return node.posixMetadata().equals(pending.uploadMetadata())
        ? pending.etag()
        : writes.updateMetadata(
            new ObjectVersion(node.key(), pending.etag(), pending.lengthBytes()),
            withTime(node).toFields());
  }

  /** Begins the multipart upload unless there is one, and returns the file. */
  private synchronized BucketInode begin() {
    BucketInode node = record.node();
    if (!node.pending().uploadId().isEmpty()) {
      return node;
    }
    PlainBucket.Upload upload =
        writes.begin(node.key(), optionsOf(node, node.posixMetadata(), record.tag()));
    boolean isWanted = false;
    try {
      BucketInode begun =
          record.update(
              next -> {
                next.uploadId = upload.id();
                next.uploadMetadata = node.posixMetadata();
              });
      isWanted = begun.isLinked();
      return begun;
    } finally {
      if (!isWanted) {
        writes.abortInBackground(upload);
      }
    }
  }

  /**
   * Runs a step of the multipart upload. If that is gone, the step is repeated in a new one. A
   * lifecycle rule aborts the upload of a file that is open for days, and on Azure another client's
   * write does.
   */
  private void withUpload(Consumer<BucketInode> step) {
    BucketInode node = begin();
    try {
      step.accept(node);
    } catch (LarderException e) {
      if (e.reason() != Reason.OBJECT_MISSING || !record.node().isLinked()) {
        throw e;
      }
      forget(node);
      step.accept(begin());
    }
  }

  private synchronized void forget(BucketInode failed) {
    if (record.node().pending().uploadId().equals(failed.pending().uploadId())) {
      // Where an upload is only a name for its parts, the next one has the same name.
      writes.abort(uploadOf(failed));
      sent.clear();
      var _ = record.update(next -> next.uploadId = "");
    }
  }

  private static PlainBucket.Upload uploadOf(BucketInode node) {
    return new PlainBucket.Upload(node.key(), node.pending().uploadId());
  }

  private void completeParts(BucketInode node) {
    PendingUpload pending = node.pending();
    Map<Integer, String> inherited =
        pending.uploadId().equals(inheritedId) ? writes.partsOf(uploadOf(node)) : Map.of();
    var etags = new ConcurrentSkipListMap<Integer, String>();
    List<PartLayout.Part> missing = new ArrayList<>();
    for (PartLayout.Part part : pending.layout().partsOf(pending.lengthBytes())) {
      String etag = validEtag(node, part, inherited);
      if (etag == null) {
        missing.add(part);
      } else {
        etags.put(part.number(), etag);
      }
    }
    Parallel.forEach(
        context.env(),
        "upload-part",
        missing.stream().anyMatch(part -> part.lengthBytes() > context.blockBytes())
            ? 2
            : PARALLEL_PARTS,
        missing,
        part -> {
          if (!copy(node, part)) {
            build(node, part);
          }
          etags.put(part.number(), requireNonNull(sent.get(part.number())).etag());
        });
    recordCompletion(
        writes.complete(
            uploadOf(node), etags, optionsOf(node, pending.uploadMetadata(), record.tag())));
  }

  /** Returns the part's ETag if the bucket has its current bytes, and otherwise null. */
  private @Nullable String validEtag(
      BucketInode node, PartLayout.Part part, Map<Integer, String> inherited) {
    SentPart known = sent.get(part.number());
    if (!contents.isUnchanged(node, part.start(), part.end())) {
      return null;
    } else if (known != null && known.uploadId().equals(node.pending().uploadId())) {
      return known.lengthBytes() == part.lengthBytes() ? known.etag() : null;
    }
    // A short part may have been longer when it was sent, unless the file has only grown.
    boolean isWhole = node.pending().layout().partAt(part.start()).equals(part);
    return isWhole || node.pending().isStreaming() ? inherited.get(part.number()) : null;
  }

  /** Copies a part within the bucket. Returns false if it has changed, or cannot be copied. */
  private boolean copy(BucketInode node, PartLayout.Part part) {
    if (!canCopyParts || !node.isLinked() || !contents.isKept(node, part.start(), part.end())) {
      return false;
    }
    try {
      remember(
          node,
          part,
          writes.copyPart(
              uploadOf(node), part.number(), node.version(), part.start(), part.lengthBytes()));
      return true;
    } catch (LarderException e) {
      // If the object was replaced, the cache may still have its bytes.
      if (e.reason() != Reason.UNSUPPORTED && e.reason() != Reason.OBJECT_MISSING) {
        throw e;
      }
      canCopyParts = e.reason() != Reason.UNSUPPORTED && canCopyParts;
      return false;
    }
  }

  /** Puts a part's bytes together, and uploads them. */
  private void build(BucketInode node, PartLayout.Part part) {
    if (part.lengthBytes() > context.blockBytes()) {
      contents.withMapping(node, part.start(), part.end(), bytes -> send(node, part, bytes));
      return;
    }
    context.withBuffer(
        (int) part.lengthBytes(),
        bytes -> {
          contents.read(node, part.start(), bytes);
          send(node, part, bytes);
        });
  }

  private void send(BucketInode node, PartLayout.Part part, MemorySegment bytes) {
    remember(node, part, writes.putPart(uploadOf(node), part.number(), bytes));
  }

  private void remember(BucketInode node, PartLayout.Part part, String etag) {
    sent.put(part.number(), new SentPart(node.pending().uploadId(), etag, part.lengthBytes()));
  }

  /** Aborts the multipart upload, if the file had one. */
  void abortParts(BucketInode node) {
    stopsEarlyCopy = true;
    if (!node.pending().uploadId().isEmpty()) {
      writes.abortInBackground(uploadOf(node));
    }
  }
}
