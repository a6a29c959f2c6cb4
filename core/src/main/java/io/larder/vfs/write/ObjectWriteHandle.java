package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.vfs.ReadMode;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.recovery.FileMarks;
import io.larder.vfs.spi.ObjectWriter;
import io.larder.vfs.spi.ObjectWriter.UploadProgress;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.OptionalLong;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A file that is stored as one whole object, as in a bucket. This class decides whether a change
 * can go on with the stream or needs a scratch file, and when the object is published.
 *
 * <p>The kernel reports every {@code close} of every copy of a descriptor. But it reveals which one
 * was the last only afterwards, when no failure can be returned to the program. So the object is
 * published when a process that has written to it closes the file, and not when a child that merely
 * inherited the descriptor closes it. That can still be too early, as in a shell's {@code (a; b)
 * >file}. A later write then begins a pending upload that continues the published object.
 *
 * <p>A call that fails aborts the pending upload for all handles. Otherwise the program's {@code
 * close} would replace a whole object with a part of a file.
 */
final class ObjectWriteHandle implements WriteHandle {
  private final FileState state;
  private final long inode;
  private final ObjectWriter objects;
  private final ObjectStream stream;
  private final FileMarks marks;
  private final Runnable invalidate;
  private final AtomicInteger handles = new AtomicInteger();

  /** Counts the pending uploads that have begun or ended, so that most reads need no lock. */
  private final AtomicLong uploads = new AtomicLong();

  /** Whether a descriptor was closed since the last change. */
  private volatile boolean wasClosed;

  ObjectWriteHandle(
      FileState state,
      ObjectWriter objects,
      ObjectStream stream,
      FileMarks marks,
      Runnable invalidate) {
    this.state = state;
    this.inode = state.inode();
    this.objects = objects;
    this.stream = stream;
    this.marks = marks;
    this.invalidate = invalidate;
  }

  @Override
  public FileWriter writer() {
    return stream.writer();
  }

  @Override
  public void acquire() {
    handles.incrementAndGet();
  }

  boolean isOpen() {
    return handles.get() > 0;
  }

  @Override
  public long end() {
    return attributes().lengthBytes();
  }

  private Attributes attributes() {
    // Read the pending slices first. A slice that is committed in between is then counted in both
    // values, rather than in neither.
    return writer().unflushed().over(state.attributes(Duration.ZERO));
  }

  @Override
  public long streamEnd() {
    return objects.withLock(
        inode,
        () ->
            objects
                .pendingUpload(inode)
                .filter(UploadProgress::isStreaming)
                .map(stream::end)
                .orElseGet(this::end));
  }

  @Override
  public int read(
      FileReader reader, long offset, MemorySegment into, ReadMode mode, boolean isWriter) {
    long before = uploads.get();
    if (objects.pendingUpload(inode).isEmpty()
        && !(isWriter && writer().failures().last() != null)) {
      try {
        int count = reader.read(offset, into, mode);
        if (uploads.get() == before) {
          return count;
        }
      } catch (LarderException e) {
        if (uploads.get() == before && objects.pendingUpload(inode).isEmpty()) {
          throw e;
        }
      }
    }
    if (mode == ReadMode.CACHES) {
      throw new LarderException(Reason.NOT_CACHED, "the file is being written");
    }
    return objects.withLock(
        inode,
        () ->
            isWriter
                ? abortOnFailure(() -> readLocked(reader, offset, into))
                : readLocked(reader, offset, into));
  }

  private int readLocked(FileReader reader, long offset, MemorySegment into) {
    finishPublishing();
    if (objects.pendingUpload(inode).isEmpty()) {
      return reader.read(offset, into, ReadMode.ANYWHERE);
    }
    throwIfFailed();
    MemorySegment wanted = into.asSlice(0, Math.clamp(end() - offset, 0, into.byteSize()));
    stream.read(reader, offset, wanted);
    return (int) wanted.byteSize();
  }

  /** The caller's check is not needed, because any failure ends the upload for all handles. */
  @Override
  public void write(
      long process, long offset, MemorySegment data, OptionalLong endBefore, Runnable check) {
    change(
        () -> {
          long end = offset + data.byteSize();
          UploadProgress upload = prepare(OptionalLong.of(process), end);
          long streamEnd = stream.end(upload);
          // If the write is repeated after a take-over, the predecessor may have accepted some of
          // it.
          boolean isRepeated =
              endBefore.equals(OptionalLong.of(offset)) && offset < streamEnd && streamEnd <= end;
          boolean isInOrder = upload.isStreaming() && (offset == streamEnd || isRepeated);
          long from =
              isInOrder ? stream.append(streamEnd, data.asSlice(streamEnd - offset)) : offset;
          if (from < end) {
            stream.stop();
            objects.write(inode, from, data.asSlice(from - offset));
          }
        });
  }

  /** Begins a pending upload unless there is one, and checks that it can reach this far. */
  private UploadProgress prepare(OptionalLong process, long end) {
    if (objects.pendingUpload(inode).isEmpty()) {
      begin(end());
    }
    objects.prepareChange(inode, process, end);
    return objects.pendingUpload(inode).orElseThrow();
  }

  private void begin(long keptBytes) {
    objects.beginUpload(inode, keptBytes);
    uploads.incrementAndGet();
    invalidate.run();
  }

  /**
   * Sets the length. A file that is only made longer goes on as a stream.
   *
   * @param process empty if the call named the file by its path
   */
  void truncate(OptionalLong process, long lengthBytes) {
    change(
        () -> {
          boolean hadUpload = objects.pendingUpload(inode).isPresent();
          if (lengthBytes == end() && (lengthBytes == 0 || !hadUpload)) {
            return;
          } else if (hadUpload && lengthBytes == 0) {
            stream.finish();
          }
          if (!hadUpload || lengthBytes == 0) {
            begin(Math.min(lengthBytes, end()));
          }
          resize(prepare(process, lengthBytes), lengthBytes);
          // No close follows truncate(2). A length of 0 may also come from an open with O_TRUNC.
          if (process.isEmpty() && !hadUpload && lengthBytes > 0) {
            publishLocked();
          }
        });
  }

  private void resize(UploadProgress upload, long lengthBytes) {
    if (!upload.isStreaming() || lengthBytes < stream.end(upload)) {
      stream.stop();
    } else if (lengthBytes == end()) {
      return;
    }
    objects.resize(inode, lengthBytes);
  }

  /** Implements {@code fallocate}. It reserves no space. */
  void allocate(Allocation range) {
    change(
        () -> {
          long end = range.offset() + range.lengthBytes();
          if (range.erases() && range.offset() < end()) {
            var _ = prepare(OptionalLong.empty(), 0);
            stream.stop();
            objects.erase(inode, range.offset(), Math.min(end, end()) - range.offset());
          }
          if (!range.keepsSize() && end > end()) {
            resize(prepare(OptionalLong.empty(), end), end);
          }
        });
  }

  /**
   * A predecessor or a killed caller may have begun to publish, and may have replaced the object.
   */
  private void finishPublishing() {
    if (objects.pendingUpload(inode).filter(UploadProgress::isPublishing).isPresent()) {
      publish();
    }
  }

  private void change(Runnable step) {
    locked(
        () -> {
          finishPublishing();
          wasClosed = false;
          try {
            step.run();
          } finally {
            invalidate.run();
          }
        });
  }

  /**
   * Publishes the object if the closing process may have written to it. An empty file is published
   * only at its last close, because a shell closes a copy of the descriptor before its command has
   * begun to write. One that was created exclusively cannot wait, as its creator must learn the
   * result.
   */
  @Override
  public void closedBy(long process, @Nullable LarderException knownFailure) {
    locked(
        () -> {
          wasClosed = true;
          UploadProgress upload = objects.pendingUpload(inode).orElse(null);
          if (upload != null
              && (end() > 0 || upload.isExclusive())
              && (upload.writers().isEmpty()
                  || upload.writers().contains(process)
                  || upload.writers().contains(UNKNOWN_PROCESS))) {
            publishLocked();
          }
        });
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

  void publish() {
    locked(this::publishLocked);
  }

  private void publishLocked() {
    UploadProgress upload =
        objects.pendingUpload(inode).filter(UploadProgress::isLinked).orElse(null);
    if (upload == null) {
      return;
    } else if (upload.isStreaming() && stream.end(upload) == end()) {
      stream.rewriteKeptBytes();
    } else {
      stream.stop();
    }
    objects.beginPublishing(inode, attributes().modified());
    stream.awaitStored();
    marks.set(inode, FileMarks.Mark.PUBLISHED, true);
    objects.publish(inode);
    uploads.incrementAndGet();
    invalidate.run();
  }

  private void locked(Runnable step) {
    var _ =
        objects.withLock(
            inode,
            () ->
                abortOnFailure(
                    () -> {
                      step.run();
                      return true;
                    }));
  }

  /** Runs a step. If it fails, or an earlier one has, the pending upload is aborted. */
  private <T> T abortOnFailure(Supplier<T> step) {
    try {
      throwIfFailed();
      return step.get();
    } catch (LarderException e) {
      // If only the caller was cancelled, the file's other users may continue.
      throw e.reason() == Reason.CANCELLED ? e : abort(e);
    } catch (RuntimeException e) {
      throw abort(LarderException.system("write a file", e));
    }
  }

  private LarderException abort(LarderException cause) {
    if (objects.pendingUpload(inode).isEmpty()) {
      return cause;
    }
    writer().dropAll(cause);
    if (writer().failures().last() == null) {
      writer().failures().add(cause);
    }
    objects.abort(inode, cause);
    uploads.incrementAndGet();
    invalidate.run();
    return cause;
  }

  private void throwIfFailed() {
    writer().failures().throwIfAnySince(null);
  }

  @Override
  public void release() {
    if (handles.decrementAndGet() == 0) {
      quietly(
          () -> {
            // The file may have been opened again while this waited for the lock.
            if (!isOpen()) {
              publishLocked();
              stream.finish();
              marks.set(inode, FileMarks.Mark.PUBLISHED, false);
            }
          });
    }
  }

  private void quietly(Runnable step) {
    try {
      locked(step);
    } catch (LarderException _) {
      // The failure has been logged, and no program is left to receive it.
    }
  }

  /**
   * Called when the mount ends, to abort an unfinished upload. An empty file that has been closed
   * is published instead, because the kernel may not have reported its last close.
   */
  void abandon() {
    if (wasClosed && end() == 0) {
      quietly(this::publishLocked);
    } else {
      objects.abort(
          inode,
          new LarderException(Reason.WRITES_LOST, "the mount has ended while the file was open"));
    }
  }
}
