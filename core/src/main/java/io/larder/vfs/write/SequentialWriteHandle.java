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
 * A file that is open for writing to an {@link ObjectWriter}: it keeps the writes in order, and
 * decides when the file is finished.
 *
 * <p>The kernel tells of every {@code close} of every copy of a descriptor, but of the last one
 * only afterwards, when no failure can be reported. So a file is published when the process that
 * wrote last closes it, and not when a child does that merely inherited it. That may still be
 * early, as in a shell's {@code (a; b) >file}. A later write then begins a draft that continues
 * what was published.
 */
final class SequentialWriteHandle implements WriteHandle, ObjectWriter.Author {
  private static final Logger LOG = LoggerFactory.getLogger(SequentialWriteHandle.class);
  private static final int COPY_BYTES = 128 << 10;

  private final FileState state;
  private final long inode;
  private final FileWriter writer;
  private final FileReader reader;
  private final ObjectWriter sink;
  private final FileMarks marks;
  private final Supplier<Retention> retention;
  private final Runnable whenChanged;
  private final AtomicInteger handles = new AtomicInteger();
  private final AtomicLong replacements = new AtomicLong();

  private boolean wasClosed;

  SequentialWriteHandle(
      FileState state,
      FileWriter writer,
      FileReader reader,
      ObjectWriter sink,
      FileMarks marks,
      Supplier<Retention> retention,
      Runnable whenChanged) {
    this.state = state;
    this.inode = state.inode();
    this.writer = writer;
    this.reader = reader;
    this.sink = sink;
    this.marks = marks;
    this.retention = retention;
    this.whenChanged = whenChanged;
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
    sink.attach(inode, this);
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
    if (sink.draft(inode).isPresent()) {
      throw refusal(Reason.BUSY, "read", "it is being written, and can be read once it is closed");
    }
  }

  @Override
  public synchronized long end() {
    return sink.draft(inode)
        .map(draft -> Math.max(draft.keptBytes(), accepted()))
        .orElseGet(this::storedBytes);
  }

  private long accepted() {
    long pending = writer.unflushed().end(); // First: what is committed meanwhile is then in both.
    return Math.max(pending, sink.draft(inode).orElseThrow().committedBytes());
  }

  private long lastWriter() {
    return sink.draft(inode).map(ObjectWriter.Progress::process).orElse(UNKNOWN_PROCESS);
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
    boolean hasDraft = sink.draft(inode).isPresent();
    if (!hasDraft && endBefore > 0 && !marks.has(inode, FileMarks.Mark.PUBLISHED)) {
      throw refusal(
          Reason.NO_SUCH_OPERATION,
          "write to",
          "an object can only be replaced as a whole, by opening it with O_TRUNC");
    } else if (!hasDraft && offset != endBefore) {
      throw outOfOrder(offset, endBefore);
    }
    failing(
        () -> {
          if (offset != endBefore || end() < offset || end() > offset + data.byteSize()) {
            throw outOfOrder(offset, end());
          } else if (offset + data.byteSize() > sink.maxLengthBytes()) {
            throw refusal(
                Reason.FILE_TOO_LARGE,
                "write to",
                "an upload holds at most " + Units.formatSize(sink.maxLengthBytes()));
          } else if (!hasDraft) {
            sink.begin(inode, true);
          }
          if (lastWriter() != process) {
            sink.noteWriter(inode, process);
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

  private void rewriteKeptBytes() {
    long kept = sink.draft(inode).orElseThrow().keptBytes();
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

  synchronized void truncate(long lengthBytes) {
    throwIfFailed();
    if (lengthBytes == end()) {
      return;
    } else if (lengthBytes != 0) {
      throw refusal(Reason.NO_SUCH_OPERATION, "truncate", "an object can only be emptied");
    } else if (sink.draft(inode).isPresent()) {
      throw refusal(Reason.BUSY, "truncate", "it is being written");
    }
    sink.begin(inode, false);
    replacements.incrementAndGet();
    wasClosed = false;
    whenChanged.run();
  }

  /**
   * An empty file waits for its last close, as a shell closes a copy before its command has begun.
   */
  @Override
  public synchronized void closedBy(long process, @Nullable LarderException knownFailure) {
    wasClosed = true;
    if (end() > 0 && (lastWriter() == process || lastWriter() == UNKNOWN_PROCESS)) {
      publish();
    } else {
      failing(() -> {});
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
    failing(
        () -> {
          if (sink.draft(inode).isPresent()) {
            rewriteKeptBytes();
            writer.awaitStored();
            throwIfFailed();
            marks.set(inode, FileMarks.Mark.PUBLISHED, true);
            sink.publish(inode);
            whenChanged.run();
          }
        });
  }

  /**
   * After any failure the draft is dropped, so that no later close publishes a part of the file.
   */
  private void failing(Runnable step) {
    try {
      throwIfFailed();
      step.run();
    } catch (LarderException e) {
      if (e.reason() == Reason.CANCELLED) {
        throw e; // Nothing has failed, and the file's other users may go on.
      }
      writer.dropAll(e);
      if (writer.failures().last() == null) {
        writer.failures().add(e);
      }
      sink.abort(inode);
      whenChanged.run();
      throw e;
    }
  }

  private void throwIfFailed() {
    writer.failures().throwIfAnySince(null);
  }

  private LarderException refusal(Reason reason, String action, String why) {
    String message = "cannot " + action + " " + sink.describe(inode) + ": " + why;
    LOG.warn(message);
    return new LarderException(reason, message);
  }

  @Override
  public synchronized void release() {
    if (handles.decrementAndGet() == 0) {
      publishUnheard();
      marks.set(inode, FileMarks.Mark.PUBLISHED, false);
      sink.detach(inode);
    }
  }

  private void publishUnheard() {
    try {
      publish();
    } catch (LarderException _) {
      // The writer has logged it, and no program is left to hear of it.
    }
  }

  /** The mount has ended. The kernel may not have told of the last close of an empty file. */
  synchronized void abandon() {
    if (wasClosed && end() == 0) {
      publishUnheard();
    } else {
      sink.abort(inode);
    }
  }
}
