package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.cache.Retention;
import io.larder.config.Units;
import io.larder.vfs.ReadMode;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.recovery.FileMarks;
import io.larder.vfs.spi.ObjectWriter;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.OptionalLong;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A file that is written as one whole object, as in a bucket. This class enforces that the writes
 * come in order, and decides when the object is complete and can be published.
 *
 * <p>The kernel reports every {@code close} of every copy of a descriptor. But it reveals which one
 * was the last only afterwards, when no failure can be returned to the program. So the object is
 * published when the process that wrote last closes the file, and not when a child that merely
 * inherited the descriptor closes it. That can still be too early, as in a shell's {@code (a; b)
 * >file}. A later write then begins a pending upload that continues the published object.
 */
final class SequentialWriteHandle implements WriteHandle, ObjectWriter.UploadOwner {
  private static final Logger LOG = LoggerFactory.getLogger(SequentialWriteHandle.class);
  private static final int COPY_BYTES = 128 << 10;

  private final FileState state;
  private final long inode;
  private final FileWriter writer;
  private final FileReader reader;
  private final ObjectWriter objects;
  private final FileMarks marks;
  private final Supplier<Retention> retention;
  private final Runnable onChange;
  private final AtomicInteger handles = new AtomicInteger();
  private final AtomicLong replacements = new AtomicLong();

  /** Whether a descriptor was closed since the last write or truncation. */
  private boolean wasClosed;

  SequentialWriteHandle(
      FileState state,
      FileWriter writer,
      FileReader reader,
      ObjectWriter objects,
      FileMarks marks,
      Supplier<Retention> retention,
      Runnable onChange) {
    this.state = state;
    this.inode = state.inode();
    this.writer = writer;
    this.reader = reader;
    this.objects = objects;
    this.marks = marks;
    this.retention = retention;
    this.onChange = onChange;
  }

  @Override
  public FileWriter writer() {
    return writer;
  }

  @Override
  public boolean isSequential() {
    return true;
  }

  @Override
  public synchronized void acquire() {
    handles.incrementAndGet();
    objects.attach(inode, this);
  }

  boolean isOpen() {
    return handles.get() > 0;
  }

  @Override
  public Retention retention() {
    return retention.get();
  }

  @Override
  public long replacements() {
    return replacements.get();
  }

  @Override
  public void requireReadable() {
    if (objects.pendingUpload(inode).isPresent()) {
      throw refusal(Reason.BUSY, "read", "it is being written, and can be read once it is closed");
    }
  }

  @Override
  public synchronized long end() {
    return objects
        .pendingUpload(inode)
        .map(upload -> Math.max(upload.keptBytes(), accepted()))
        .orElseGet(this::storedBytes);
  }

  /** Returns the offset up to which the pending upload has been given bytes. */
  private long accepted() {
    // Read the pending slices first. A slice that is committed in between is then counted in both
    // values, rather than in neither.
    long pending = writer.unflushed().end();
    return Math.max(pending, objects.pendingUpload(inode).orElseThrow().committedBytes());
  }

  private long lastWriter() {
    return objects
        .pendingUpload(inode)
        .map(ObjectWriter.UploadProgress::process)
        .orElse(UNKNOWN_PROCESS);
  }

  private long storedBytes() {
    return state.attributes(Duration.ZERO).lengthBytes();
  }

  /** The caller's check is not needed, because any failure ends the upload for all handles. */
  @Override
  public synchronized void write(
      long process, long offset, MemorySegment data, OptionalLong endBefore, Runnable check) {
    append(process, offset, data, endBefore.orElseGet(this::end));
  }

  /**
   * Appends the part of the data that the file does not have yet. If the write is replayed after a
   * take-over, the predecessor may have accepted a part of it, and {@link #end} is then beyond
   * {@code endBefore}.
   */
  private void append(long process, long offset, MemorySegment data, long endBefore) {
    boolean hasUpload = objects.pendingUpload(inode).isPresent();
    if (!hasUpload && endBefore > 0 && !marks.has(inode, FileMarks.Mark.PUBLISHED)) {
      throw refusal(
          Reason.NO_SUCH_OPERATION,
          "write to",
          "an object can only be replaced as a whole, by opening it with O_TRUNC");
    } else if (!hasUpload && offset != endBefore) {
      throw outOfOrder(offset, endBefore);
    }
    abortOnFailure(
        () -> {
          if (offset != endBefore || end() < offset || end() > offset + data.byteSize()) {
            throw outOfOrder(offset, end());
          } else if (offset + data.byteSize() > objects.maxLengthBytes()) {
            throw refusal(
                Reason.FILE_TOO_LARGE,
                "write to",
                "an upload holds at most " + Units.formatSize(objects.maxLengthBytes()));
          } else if (!hasUpload) {
            objects.beginUpload(inode, true);
          }
          if (lastWriter() != process) {
            objects.recordWriter(inode, process);
          }
          wasClosed = false;
          rewriteKeptBytes();
          long from = accepted();
          writer.write(from, data.asSlice(from - offset), this::throwIfFailed);
        });
  }

  private LarderException outOfOrder(long offset, long end) {
    return refusal(
        Reason.NO_SUCH_OPERATION,
        "write to",
        "an object is written in order, and this write is at " + offset + ", not at " + end);
  }

  /**
   * An upload that continues an object reuses only that object's full parts. This writes the bytes
   * after them again.
   */
  private void rewriteKeptBytes() {
    long kept = objects.pendingUpload(inode).orElseThrow().keptBytes();
    if (accepted() < kept) {
      try (var arena = Arena.ofConfined()) {
        MemorySegment buffer = arena.allocate(COPY_BYTES);
        for (long at = accepted(); at < kept; at += COPY_BYTES) {
          MemorySegment piece = buffer.asSlice(0, Math.min(COPY_BYTES, kept - at));
          writer.write(
              at, piece.asSlice(0, reader.read(at, piece, ReadMode.ANYWHERE)), this::throwIfFailed);
        }
      }
    }
  }

  /** Empties the file by beginning a new upload. Any other change of length is refused. */
  synchronized void truncate(long lengthBytes) {
    throwIfFailed();
    if (lengthBytes == end()) {
      return;
    } else if (lengthBytes != 0) {
      throw refusal(Reason.NO_SUCH_OPERATION, "truncate", "an object can only be emptied");
    } else if (objects.pendingUpload(inode).isPresent()) {
      throw refusal(Reason.BUSY, "truncate", "it is being written");
    }
    objects.beginUpload(inode, false);
    replacements.incrementAndGet();
    wasClosed = false;
    onChange.run();
  }

  /**
   * Publishes the object if the closing process wrote last. An empty file is published only at its
   * last close, because a shell closes a copy of the descriptor before its command has begun to
   * write.
   */
  @Override
  public synchronized void closedBy(long process, @Nullable LarderException knownFailure) {
    wasClosed = true;
    if (end() > 0 && (lastWriter() == process || lastWriter() == UNKNOWN_PROCESS)) {
      publish();
    } else {
      abortOnFailure(() -> {});
    }
  }

  /** Does nothing: the last part cannot be uploaded without completing the object. */
  @Override
  public void flush(@Nullable LarderException knownFailure) {}

  @Override
  public void awaitStored() {}

  @Override
  public BooleanSupplier startStoring() {
    return () -> true;
  }

  @Override
  public void sync(@Nullable LarderException knownFailure) {
    publish();
  }

  /** Does nothing: a reader must not complete an object that another handle is writing. */
  @Override
  public void syncForReader() {}

  @Override
  public synchronized void publish() {
    abortOnFailure(
        () -> {
          if (objects.pendingUpload(inode).isPresent()) {
            rewriteKeptBytes();
            writer.awaitStored();
            throwIfFailed();
            marks.set(inode, FileMarks.Mark.PUBLISHED, true);
            objects.publish(inode);
            onChange.run();
          }
        });
  }

  /**
   * Runs a step. If it fails, or an earlier one has, the pending upload is aborted, so that no
   * later close publishes a part of the file.
   */
  private void abortOnFailure(Runnable step) {
    try {
      throwIfFailed();
      step.run();
    } catch (LarderException e) {
      if (e.reason() == Reason.CANCELLED) {
        throw e; // Only the caller was cancelled, and the file's other users may continue.
      }
      writer.dropAll(e);
      if (writer.failures().last() == null) {
        writer.failures().add(e);
      }
      objects.abort(inode);
      onChange.run();
      throw e;
    }
  }

  private void throwIfFailed() {
    writer.failures().throwIfAnySince(null);
  }

  private LarderException refusal(Reason reason, String action, String why) {
    String message = "cannot " + action + " " + objects.describe(inode) + ": " + why;
    LOG.warn(message);
    return new LarderException(reason, message);
  }

  @Override
  public synchronized void release() {
    if (handles.decrementAndGet() == 0) {
      publishQuietly();
      marks.set(inode, FileMarks.Mark.PUBLISHED, false);
      objects.detach(inode);
    }
  }

  private void publishQuietly() {
    try {
      publish();
    } catch (LarderException _) {
      // The failure has been logged, and no program is left to receive it.
    }
  }

  /**
   * Called when the mount ends, to abort an unfinished upload. An empty file that has been closed
   * is published instead, because the kernel may not have reported its last close.
   */
  synchronized void abandon() {
    if (wasClosed && end() == 0) {
      publishQuietly();
    } else {
      objects.abort(inode);
    }
  }
}
