package io.larder.vfs.write;

import static java.util.Objects.requireNonNull;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Cancellation;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.WaitTimes;
import io.larder.cache.BlockKey;
import io.larder.vfs.model.LockKind;
import io.larder.vfs.model.UploadedSlice;
import io.larder.vfs.recovery.WriteLog;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.SliceWriter;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Deque;
import java.util.List;
import java.util.Set;
import org.jspecify.annotations.Nullable;

/**
 * Buffers, uploads and commits one file's writes.
 *
 * <p>Adjacent bytes are gathered in a {@link PendingSlice}, whose blocks are uploaded as they fill.
 * A slice is <em>sealed</em>, and then accepts no more bytes, by a flush, a pause, its age or a
 * shortage of memory. Readers on this mount lay the pending slices over the stored file, so a read
 * never forces an upload.
 *
 * <p>Slices upload in parallel. They are committed in the order in which they began, each only
 * after all its blocks, so a client that follows a growing file always sees a true prefix. If a
 * slice fails, it and all later ones are dropped, and every handle that was open at the time
 * reports the failure from then on.
 *
 * <p>Each step is recorded in the {@link WriteLog}, from which a successor recovers the slices.
 */
public final class FileWriter {
  /** A slice is sealed after this pause or at this age, so that other clients see a log grow. */
  private static final Duration MAX_PAUSE = Duration.ofSeconds(1);

  private static final Duration MAX_AGE = Duration.ofSeconds(5);

  /**
   * Half of the minimum age at which {@code gc} deletes a block that no file refers to. An older
   * slice is checked before it is committed.
   */
  private static final Duration SAFE_FROM_GC_FOR = Duration.ofMinutes(30);

  private static final int MAX_OPEN_SLICES = 16;
  private static final int MAX_PENDING_SLICES = 512;

  /**
   * The failures that prove that a commit was not applied. After any other failure it may have
   * been.
   */
  private static final Set<Reason> DEFINITE_FAILURES =
      Set.of(
          Reason.NO_SUCH_ENTRY,
          Reason.NO_SPACE,
          Reason.QUOTA_EXCEEDED,
          Reason.NOT_PERMITTED,
          Reason.READ_ONLY);

  /**
   * The pending writes that a reader lays over the stored file, and the offset at which the last of
   * them ends.
   */
  public record View(long end, List<Patch> patches) {
    public static final View NONE = new View(0, List.of());
  }

  /** The slices that are committed together, and the commit's entry in the log. */
  private record Batch(List<PendingSlice> slices, WriteLog.Commit commit) {}

  private final Environment env;
  private final long inode;
  private final Uploader uploader;
  private final Runnable onChange;
  private final WriteFailures failures;
  private final Deque<PendingSlice> pending = new ArrayDeque<>();
  private WriteLog.@Nullable Commit recoveredCommit;
  private boolean committing;
  private volatile UnflushedWrites unflushed = UnflushedWrites.NONE;

  /**
   * Creates a writer.
   *
   * @param onChange runs after a commit has changed the stored file, and before the committed
   *     slices stop being laid over it
   */
  public FileWriter(Environment env, long inode, Uploader uploader, Runnable onChange) {
    this.env = env;
    this.inode = inode;
    this.uploader = uploader;
    this.onChange = onChange;
    this.failures = new WriteFailures(inode, uploader);
  }

  public WriteFailures failures() {
    return failures;
  }

  public UnflushedWrites unflushed() {
    return unflushed;
  }

  /** Replaces the time that the unstored writes show, until the next write. */
  synchronized void setModified(Instant time) {
    unflushed = new UnflushedWrites(unflushed.end(), time);
  }

  /**
   * Accepts a write. It blocks only while there is no memory for the bytes.
   *
   * @param check throws if the handle may no longer write
   */
  public void write(long offset, MemorySegment data, Runnable check) {
    long deadline = env.nanoTime() + uploader.bufferTimeout().toNanos();
    for (long done = 0; done < data.byteSize(); ) {
      long at = offset + done;
      long wanted =
          Math.min(data.byteSize() - done, ChunkLayout.CHUNK_BYTES - at % ChunkLayout.CHUNK_BYTES);
      int count = tryWrite(at, data.asSlice(done, wanted), check);
      if (count == 0 && !uploader.policy().allowsEarlySealing() && uploader.isUploading()) {
        deadline = env.nanoTime() + uploader.bufferTimeout().toNanos();
      }
      if (count == 0 && env.nanoTime() - deadline > 0) {
        throw new LarderException(
            Reason.OVERLOADED,
            "uploads freed no memory for " + uploader.bufferTimeout().toSeconds() + " s");
      } else if (count == 0) {
        Cancellation.check();
        uploader.awaitFreeBuffer();
      }
      done += count;
    }
  }

  /**
   * Accepts as many bytes as fit in one block. Returns 0 if the caller must wait for memory or for
   * a commit.
   */
  private synchronized int tryWrite(long offset, MemorySegment data, Runnable check) {
    check.run();
    PendingSlice open = sliceFor(offset, offset + data.byteSize());
    if (open == null && pending.size() >= MAX_PENDING_SLICES) {
      seal(pending.getFirst());
      return 0;
    }
    PendingSlice slice = open != null ? open : begin(offset);
    if (slice == null) {
      return 0;
    }
    int count = slice.put(offset, data, uploader.buffers());
    if (count == 0) {
      if (open == null) {
        slice.logEntry.end();
      }
      return 0;
    }
    unflushed = new UnflushedWrites(Math.max(unflushed.end(), slice.end()), slice.modified);
    if (open == null) {
      add(slice);
    }
    if (slice.end() % ChunkLayout.CHUNK_BYTES == 0) {
      slice.seal();
    }
    uploadFinishedBlock(slice);
    return count;
  }

  private @Nullable PendingSlice begin(long offset) {
    WriteLog.SliceEntry logEntry = uploader.recovery().writes().beginSlice(inode, offset);
    return logEntry == null
        ? null
        : new PendingSlice(env, offset, logEntry, uploader.slices().blockBytes());
  }

  /**
   * Adopts a predecessor's slices. If the predecessor was committing the first of them, {@code
   * commit} is that commit, and it is repeated.
   */
  synchronized void recover(List<PendingSlice> slices, WriteLog.@Nullable Commit commit) {
    recoveredCommit = commit;
    for (PendingSlice slice : slices) {
      slice.maybeCommitted = commit != null && slice.logEntry.serial() <= commit.lastSerial();
      unflushed =
          new UnflushedWrites(
              Math.max(unflushed.end(), slice.end()),
              slice.modified.isAfter(unflushed.modified()) ? slice.modified : unflushed.modified());
      add(slice);
      slice.unstoredBlocks().forEach(block -> submit(slice, block));
    }
    uploader.submit(0, this::commitReady);
  }

  /**
   * Returns the slice that can accept a write, or null. A slice cannot accept it if a later slice
   * overlaps the range, because the later slice would hide the new bytes.
   */
  private @Nullable PendingSlice sliceFor(long from, long until) {
    for (PendingSlice slice : pending.reversed()) {
      if (slice.accepts(from)) {
        return slice;
      } else if (slice.overlaps(from, until)) {
        return null;
      }
    }
    return null;
  }

  private void add(PendingSlice slice) {
    if (pending.isEmpty()) {
      uploader.setBusy(this, true);
    }
    pending.add(slice);
    List<PendingSlice> open = pending.stream().filter(other -> !other.isSealed()).toList();
    if (open.size() > MAX_OPEN_SLICES) {
      seal(open.getFirst());
    }
  }

  synchronized void sealAll() {
    pending.forEach(this::seal);
  }

  synchronized void sealOld() {
    long now = env.nanoTime();
    for (PendingSlice slice : pending) {
      if (now - slice.writtenNanos > MAX_PAUSE.toNanos()
          || now - slice.startedNanos > MAX_AGE.toNanos()) {
        seal(slice);
      }
    }
  }

  private void seal(PendingSlice slice) {
    if (!slice.isSealed()) {
      slice.seal();
      uploadFinishedBlock(slice);
      if (slice.isUploadFinished()) {
        uploader.submit(0, this::commitReady);
      }
    }
  }

  private void uploadFinishedBlock(PendingSlice slice) {
    PendingSlice.Block block = slice.takeFinished();
    if (block != null) {
      submit(slice, block);
    }
  }

  private void submit(PendingSlice slice, PendingSlice.Block block) {
    MemorySegment bytes = requireNonNull(block.buffer).bytes().asSlice(0, block.lengthBytes);
    uploader.submit(block.lengthBytes, () -> upload(slice, block, bytes));
  }

  private void upload(PendingSlice slice, PendingSlice.Block block, MemorySegment bytes) {
    BlockKey key = null;
    try {
      if (!isDropped(slice)) {
        long fileOffset = slice.offset + (long) block.index * uploader.slices().blockBytes();
        key =
            uploader.store(
                new SliceWriter.BlockPosition(
                    slice.id(uploader.slices()), block.index, inode, fileOffset),
                bytes);
      }
    } catch (RuntimeException | Error e) {
      if (uploader.isClosed()) {
        return; // The block stays in the log, for a successor to upload.
      }
      failFrom(slice, e);
    }
    synchronized (this) {
      slice.finishUpload(block, key);
      abandonIfDropped(slice);
    }
    commitReady();
  }

  private synchronized boolean isDropped(PendingSlice slice) {
    return slice.dropped;
  }

  private void commitReady() {
    for (Batch batch = takeReady(); batch != null; batch = takeReady()) {
      try {
        commit(batch);
      } catch (RuntimeException | Error e) {
        if (uploader.isClosed()) {
          return;
        }
        if (e instanceof LarderException known && DEFINITE_FAILURES.contains(known.reason())) {
          markNotCommitted(batch);
        }
        failFrom(batch.slices().getFirst(), e);
      }
      onChange.run();
      finishCommit(batch);
    }
  }

  private void commit(Batch batch) {
    for (PendingSlice slice : batch.slices()) {
      if (slice.modified.plus(SAFE_FROM_GC_FOR).isBefore(env.now())
          && !uploader.slices().isStillStored(slice.asUploaded())) {
        throw new LarderException(
            Reason.WRITES_LOST,
            "blocks that had waited long for their commit are no longer in the bucket");
      }
    }
    Instant modified =
        batch.slices().stream()
            .map(slice -> slice.modified)
            .max(Comparator.naturalOrder())
            .orElseThrow();
    while (true) {
      // Read the locks before checking the batch. A loss of locks drops the slices first and
      // forgets the locks afterwards, so in this order a commit cannot miss both.
      List<LockKind> held = uploader.locks().kindsOn(inode);
      if (!markMaybeCommitted(batch)) {
        return;
      }
      try {
        uploader
            .slices()
            .commit(
                batch.commit().id(),
                inode,
                batch.slices().stream().map(PendingSlice::asUploaded).toList(),
                modified,
                held);
        return;
      } catch (LarderException e) {
        if (e.reason() != Reason.LOCKS_LOST) {
          throw e;
        }
        markNotCommitted(batch);
        // The locks may merely have been released in the meantime. If they were lost, this drops
        // the batch.
        uploader.locks().verify(inode);
      }
    }
  }

  /**
   * Records that the batch may be committed from now on. Returns false if its slices have been
   * dropped.
   */
  private synchronized boolean markMaybeCommitted(Batch batch) {
    if (batch.slices().getFirst().dropped) {
      return false;
    }
    batch.slices().forEach(slice -> slice.maybeCommitted = true);
    return true;
  }

  private synchronized void markNotCommitted(Batch batch) {
    batch.slices().forEach(slice -> slice.maybeCommitted = false);
  }

  /**
   * Returns the next batch to commit, or null. Only one thread commits at a time, and it takes all
   * slices that are ready. A predecessor's commit is repeated with exactly the slices that it had.
   */
  private synchronized @Nullable Batch takeReady() {
    if (committing) {
      return null;
    }
    WriteLog.Commit repeated = recoveredCommit;
    recoveredCommit = null;
    if (repeated != null
        && (pending.isEmpty() || pending.getFirst().logEntry.serial() > repeated.lastSerial())) {
      uploader.recovery().writes().end(repeated);
      repeated = null;
    }
    long last = repeated == null ? Long.MAX_VALUE : repeated.lastSerial();
    List<PendingSlice> ready =
        pending.stream()
            .takeWhile(slice -> slice.isUploadFinished() && slice.logEntry.serial() <= last)
            .toList();
    if (ready.isEmpty()) {
      return null;
    }
    committing = true;
    return new Batch(
        ready,
        repeated != null
            ? repeated
            : uploader.recovery().writes().beginCommit(inode, ready.getLast().logEntry.serial()));
  }

  private synchronized void finishCommit(Batch batch) {
    for (PendingSlice slice : batch.slices()) {
      slice.logEntry.end();
      pending.remove(slice);
    }
    uploader.recovery().writes().end(batch.commit());
    committing = false;
    afterRemoval();
  }

  /** Drops all pending slices, and makes the handles that are open now report the cause. */
  public synchronized void dropAll(LarderException cause) {
    if (!pending.isEmpty()) {
      failFrom(pending.getFirst(), cause);
    }
  }

  /** Drops a slice and all later ones, newest first, and records the failure. */
  private synchronized void failFrom(PendingSlice first, Throwable cause) {
    if (first.dropped) {
      return;
    }
    failures.add(
        cause instanceof LarderException known
            ? known
            : new LarderException(
                Reason.SYSTEM, "cannot store a write: " + LarderException.describe(cause), cause));
    while (!first.dropped) {
      PendingSlice slice = pending.removeLast();
      slice.dropped = true;
      slice.logEntry.end();
      slice.seal();
      uploadFinishedBlock(slice); // For a dropped slice, this only frees the block's memory.
      abandonIfDropped(slice);
    }
    afterRemoval();
  }

  /**
   * Deletes the blocks of a dropped slice, once none is being uploaded and the slice certainly was
   * not committed.
   */
  private void abandonIfDropped(PendingSlice slice) {
    UploadedSlice asUploaded = slice.asUploaded();
    if (slice.dropped
        && slice.isUploadFinished()
        && !slice.maybeCommitted
        && asUploaded.sliceId() != 0) {
      uploader.slices().abandon(asUploaded.sliceId(), asUploaded.lengthBytes());
    }
  }

  private void afterRemoval() {
    if (pending.isEmpty()) {
      unflushed = UnflushedWrites.NONE;
      uploader.setBusy(this, false);
    } else {
      unflushed =
          new UnflushedWrites(
              pending.stream().mapToLong(PendingSlice::end).max().orElseThrow(),
              unflushed.modified());
    }
    notifyAll();
  }

  /**
   * Returns once all earlier writes are stored or have failed. It needs no timeout, because each
   * upload has one.
   */
  public void awaitStored() {
    long start = env.nanoTime();
    storeAll();
    WaitTimes.add(WaitTimes.On.UPLOADS, env.nanoTime() - start);
  }

  /**
   * Starts to store all earlier writes. Returns the serial number of the last slice, for {@link
   * #isStored}.
   */
  public synchronized long startStoring() {
    sealAll();
    return pending.isEmpty() ? 0 : pending.getLast().logEntry.serial();
  }

  /** Returns whether all slices up to this serial number are stored or have failed. */
  public synchronized boolean isStored(long lastSerial) {
    return pending.isEmpty() || pending.getFirst().logEntry.serial() > lastSerial;
  }

  private synchronized void storeAll() {
    long lastSerial = startStoring();
    try {
      while (!isStored(lastSerial)) {
        Cancellation.check();
        env.waitOn(this, Cancellation.CHECK_EVERY);
      }
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  /** Returns the pending writes that overlap a range of the file, oldest first. */
  public synchronized View view(long from, long until) {
    var patches = new ArrayList<Patch>();
    pending.stream()
        .filter(slice -> slice.overlaps(from, until))
        .forEach(slice -> slice.collect(from, until, patches));
    return new View(unflushed.end(), patches);
  }
}
