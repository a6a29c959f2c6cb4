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
 * One file's writes, from {@code write} until they are part of the file.
 *
 * <p>Slices upload in parallel, and are committed in the order in which they began, each only after
 * all its blocks. So whoever follows a growing file sees a true prefix. When one fails, it and all
 * later ones are dropped, and every handle that was open then reports the failure from then on.
 *
 * <p>Each step is noted in the {@link WriteLog}, from which a successor takes the slices up.
 */
public final class FileWriter {

  /** A slice is sealed after this pause or at this age, so that other clients see a log grow. */
  private static final Duration MAX_PAUSE = Duration.ofSeconds(1);

  private static final Duration MAX_AGE = Duration.ofSeconds(5);

  /** Half of the least age at which {@code gc} deletes a block that no file names. */
  private static final Duration SURELY_STORED_FOR = Duration.ofMinutes(30);

  private static final int MAX_OPEN_SLICES = 16;
  private static final int MAX_PENDING_SLICES = 512;

  /** Refusals that show that a commit was not made. After any other failure it may have been. */
  private static final Set<Reason> REFUSALS =
      Set.of(
          Reason.NO_SUCH_ENTRY,
          Reason.NO_SPACE,
          Reason.QUOTA_EXCEEDED,
          Reason.NOT_PERMITTED,
          Reason.READ_ONLY);

  /** What a reader lays over the stored file. */
  public record View(long end, List<Patch> patches) {
    public static final View NONE = new View(0, List.of());
  }

  private record Batch(List<PendingSlice> slices, WriteLog.Commit commit) {}

  private final Environment env;
  private final long inode;
  private final Uploader uploads;
  private final Runnable whenChanged;
  private final WriteFailures failures;
  private final Deque<PendingSlice> pending = new ArrayDeque<>();
  private WriteLog.@Nullable Commit inheritedCommit;
  private boolean committing;
  private volatile UnflushedWrites unflushed = UnflushedWrites.NONE;

  /**
   * {@code whenChanged} runs after the stored file has changed, and before writes stop being laid
   * over it.
   */
  public FileWriter(Environment env, long inode, Uploader uploads, Runnable whenChanged) {
    this.env = env;
    this.inode = inode;
    this.uploads = uploads;
    this.whenChanged = whenChanged;
    this.failures = new WriteFailures(inode, uploads);
  }

  public WriteFailures failures() {
    return failures;
  }

  public UnflushedWrites unflushed() {
    return unflushed;
  }

  /** Waits only for memory. {@code check} throws if the handle may no longer write. */
  public void write(long offset, MemorySegment data, Runnable check) {
    long deadline = env.nanoTime() + uploads.roomPatience().toNanos();
    for (long done = 0; done < data.byteSize(); ) {
      long at = offset + done;
      long wanted =
          Math.min(
              data.byteSize() - done, ChunkLayout.WINDOW_BYTES - at % ChunkLayout.WINDOW_BYTES);
      int count = tryWrite(at, data.asSlice(done, wanted), check);
      if (count == 0 && !uploads.policy().allowsEarlySealing() && uploads.isSending()) {
        deadline = env.nanoTime() + uploads.roomPatience().toNanos();
      }
      if (count == 0 && env.nanoTime() - deadline > 0) {
        throw new LarderException(
            Reason.OVERLOADED,
            "uploads freed no memory for "
                + uploads.roomPatience().toSeconds()
                + " s"
                + (uploads.policy().allowsEarlySealing()
                    ? ""
                    : "; write fewer files at once, or raise buffer-size"));
      } else if (count == 0) {
        Cancellation.check();
        uploads.awaitRoom();
      }
      done += count;
    }
  }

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
    int count = slice.put(offset, data, uploads.memory());
    if (count == 0) {
      if (open == null) {
        slice.note.end();
      }
      return 0;
    }
    unflushed = new UnflushedWrites(Math.max(unflushed.end(), slice.end()), slice.modified);
    if (open == null) {
      add(slice);
    }
    if (slice.end() % ChunkLayout.WINDOW_BYTES == 0) {
      slice.seal();
    }
    sendFinished(slice);
    return count;
  }

  private @Nullable PendingSlice begin(long offset) {
    WriteLog.SliceNote note = uploads.journal().writes().beginSlice(inode, offset);
    return note == null ? null : new PendingSlice(env, offset, note, uploads.sink().blockBytes());
  }

  /** Takes up a predecessor's slices, and the commit that it may have made of the first of them. */
  synchronized void inherit(List<PendingSlice> slices, WriteLog.@Nullable Commit commit) {
    inheritedCommit = commit;
    for (PendingSlice slice : slices) {
      slice.maybeCommitted = commit != null && slice.note.serial() <= commit.lastSerial();
      unflushed =
          new UnflushedWrites(
              Math.max(unflushed.end(), slice.end()),
              slice.modified.isAfter(unflushed.modified()) ? slice.modified : unflushed.modified());
      add(slice);
      slice.unstoredBlocks().forEach(block -> send(slice, block));
    }
    uploads.send(0, this::commitReady);
  }

  /**
   * A slice can take bytes only if no later one, which would win over it, has any of that range.
   */
  private @Nullable PendingSlice sliceFor(long from, long until) {
    for (PendingSlice slice : pending.reversed()) {
      if (slice.takes(from)) {
        return slice;
      } else if (slice.overlaps(from, until)) {
        return null;
      }
    }
    return null;
  }

  private void add(PendingSlice slice) {
    if (pending.isEmpty()) {
      uploads.setBusy(this, true);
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
      sendFinished(slice);
      if (slice.isSettled()) {
        uploads.send(0, this::commitReady);
      }
    }
  }

  private void sendFinished(PendingSlice slice) {
    PendingSlice.Block block = slice.takeFinished();
    if (block != null) {
      send(slice, block);
    }
  }

  private void send(PendingSlice slice, PendingSlice.Block block) {
    MemorySegment bytes = requireNonNull(block.buffer).bytes().asSlice(0, block.lengthBytes);
    uploads.send(block.lengthBytes, () -> upload(slice, block, bytes));
  }

  private void upload(PendingSlice slice, PendingSlice.Block block, MemorySegment bytes) {
    BlockKey key = null;
    try {
      if (!isDropped(slice)) {
        long fileOffset = slice.offset + (long) block.index * uploads.sink().blockBytes();
        key =
            uploads.store(
                new SliceWriter.Place(slice.id(uploads.sink()), block.index, inode, fileOffset),
                bytes);
      }
    } catch (RuntimeException | Error e) {
      if (uploads.isClosed()) {
        return; // It stays in the log, for a successor.
      }
      failFrom(slice, e);
    }
    synchronized (this) {
      slice.settle(block, key);
      abandonIfOver(slice);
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
        if (uploads.isClosed()) {
          return;
        }
        if (e instanceof LarderException known && REFUSALS.contains(known.reason())) {
          refused(batch);
        }
        failFrom(batch.slices().getFirst(), e);
      }
      whenChanged.run();
      finishCommit(batch);
    }
  }

  private void commit(Batch batch) {
    for (PendingSlice slice : batch.slices()) {
      if (slice.modified.plus(SURELY_STORED_FOR).isBefore(env.now())
          && !uploads.sink().isStillStored(slice.written())) {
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
      // The locks first: a loss drops the slices before it forgets them.
      List<LockKind> held = uploads.locks().kindsOn(inode);
      if (!risk(batch)) {
        return;
      }
      try {
        uploads
            .sink()
            .commit(
                batch.commit().id(),
                inode,
                batch.slices().stream().map(PendingSlice::written).toList(),
                modified,
                held);
        return;
      } catch (LarderException e) {
        if (e.reason() != Reason.LOCKS_LOST) {
          throw e;
        }
        refused(batch);
        uploads.locks().verify(inode); // They may only have been given up meanwhile.
      }
    }
  }

  /** Returns false if the slices have been dropped. */
  private synchronized boolean risk(Batch batch) {
    if (batch.slices().getFirst().dropped) {
      return false;
    }
    batch.slices().forEach(slice -> slice.maybeCommitted = true);
    return true;
  }

  private synchronized void refused(Batch batch) {
    batch.slices().forEach(slice -> slice.maybeCommitted = false);
  }

  /**
   * One thread commits at a time, and takes all that is ready. A commit that is repeated takes what
   * it had.
   */
  private synchronized @Nullable Batch takeReady() {
    if (committing) {
      return null;
    }
    WriteLog.Commit repeated = inheritedCommit;
    inheritedCommit = null;
    if (repeated != null
        && (pending.isEmpty() || pending.getFirst().note.serial() > repeated.lastSerial())) {
      uploads.journal().writes().end(repeated);
      repeated = null;
    }
    long last = repeated == null ? Long.MAX_VALUE : repeated.lastSerial();
    List<PendingSlice> ready =
        pending.stream()
            .takeWhile(slice -> slice.isSettled() && slice.note.serial() <= last)
            .toList();
    if (ready.isEmpty()) {
      return null;
    }
    committing = true;
    return new Batch(
        ready,
        repeated != null
            ? repeated
            : uploads.journal().writes().beginCommit(inode, ready.getLast().note.serial()));
  }

  private synchronized void finishCommit(Batch batch) {
    for (PendingSlice slice : batch.slices()) {
      slice.note.end();
      pending.remove(slice);
    }
    uploads.journal().writes().end(batch.commit());
    committing = false;
    afterRemoval();
  }

  /** Drops all that is unstored, and has the handles that are open now report why. */
  public synchronized void dropAll(LarderException cause) {
    if (!pending.isEmpty()) {
      failFrom(pending.getFirst(), cause);
    }
  }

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
      slice.note.end();
      slice.seal();
      sendFinished(slice); // Which only returns its memory.
      abandonIfOver(slice);
    }
    afterRemoval();
  }

  private void abandonIfOver(PendingSlice slice) {
    UploadedSlice written = slice.written();
    if (slice.dropped && slice.isSettled() && !slice.maybeCommitted && written.sliceId() != 0) {
      uploads.sink().abandon(written.sliceId(), written.lengthBytes());
    }
  }

  private void afterRemoval() {
    if (pending.isEmpty()) {
      unflushed = UnflushedWrites.NONE;
      uploads.setBusy(this, false);
    } else {
      unflushed =
          new UnflushedWrites(
              pending.stream().mapToLong(PendingSlice::end).max().orElseThrow(),
              unflushed.modified());
    }
    notifyAll();
  }

  /**
   * Returns once all that was written before is stored, or has failed. Uploads have their
   * deadlines.
   */
  public void awaitStored() {
    long start = env.nanoTime();
    storeAll();
    WaitTimes.add(WaitTimes.On.UPLOADS, env.nanoTime() - start);
  }

  /** Starts to store all that was written, and returns a mark for {@link #isStored}. */
  public synchronized long startStoring() {
    sealAll();
    return pending.isEmpty() ? 0 : pending.getLast().note.serial();
  }

  /** Whether all that came before the mark is stored, or has failed. */
  public synchronized boolean isStored(long mark) {
    return pending.isEmpty() || pending.getFirst().note.serial() > mark;
  }

  private synchronized void storeAll() {
    long mark = startStoring();
    try {
      while (!isStored(mark)) {
        Cancellation.check();
        env.waitOn(this, Cancellation.CHECK_EVERY);
      }
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  public synchronized View view(long from, long until) {
    var patches = new ArrayList<Patch>();
    pending.stream()
        .filter(slice -> slice.overlaps(from, until))
        .forEach(slice -> slice.collect(from, until, patches));
    return new View(unflushed.end(), patches);
  }
}
