package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.os.Posix;
import io.larder.vfs.ReadMode;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.spi.ObjectWriter;
import io.larder.vfs.spi.ObjectWriter.UploadProgress;
import java.lang.foreign.MemorySegment;

/**
 * The bytes that are written to an object in order. They pass through a {@link FileWriter}, and so
 * through memory only, and each block is uploaded when it is full. The caller holds the file's
 * lock, and the file has a pending upload.
 */
final class ObjectStream {
  private static final int COPY_BYTES = 128 << 10;

  private final long inode;
  private final ObjectWriter objects;
  private final FileWriter writer;
  private final FileReader reader;

  ObjectStream(long inode, ObjectWriter objects, FileWriter writer, FileReader reader) {
    this.inode = inode;
    this.objects = objects;
    this.writer = writer;
    this.reader = reader;
  }

  FileWriter writer() {
    return writer;
  }

  private UploadProgress upload() {
    return objects.pendingUpload(inode).orElseThrow();
  }

  /** Returns the offset at which the next write in order begins. */
  long end(UploadProgress upload) {
    return Math.max(upload.keptBytes(), accepted());
  }

  /** Returns the offset up to which the stream has been given bytes. */
  private long accepted() {
    // Read the pending slices first. A slice that is committed in between is then counted in both
    // values, rather than in neither.
    long pending = writer.unflushed().end();
    return Math.max(pending, upload().committedBytes());
  }

  /**
   * Adds bytes at the stream's end, and returns the new end. That falls short if other open files
   * hold all the write buffers.
   */
  long append(long offset, MemorySegment data) {
    objects.prepareStream(inode);
    try {
      writeKeptBytes();
      writer.write(offset, data, this::throwIfFailed);
      return offset + data.byteSize();
    } catch (LarderException e) {
      if (e.reason() != Reason.OVERLOADED) {
        throw e;
      }
      return Math.max(offset, accepted());
    }
  }

  /**
   * A stream that continues an object reuses only that object's full blocks. This writes the bytes
   * after them again.
   */
  private void writeKeptBytes() {
    long kept = upload().keptBytes();
    if (accepted() >= kept) {
      return;
    }
    // The cache may fill this on another thread, which a confined arena would forbid.
    MemorySegment buffer = Posix.mapAnonymous(COPY_BYTES);
    try {
      for (long at = accepted(); at < kept; at += COPY_BYTES) {
        MemorySegment piece = buffer.asSlice(0, Math.min(COPY_BYTES, kept - at));
        objects.read(inode, at, piece, 0, storedBytesOf(reader));
        writer.write(at, piece, this::throwIfFailed);
      }
    } finally {
      Posix.unmap(buffer);
    }
  }

  /** Prepares the stream to be published as it is. It stops if there is no buffer for that. */
  void rewriteKeptBytes() {
    try {
      writeKeptBytes();
    } catch (LarderException e) {
      if (e.reason() != Reason.OVERLOADED) {
        throw e;
      }
      stop();
    }
  }

  /** Ends the stream, unless it has ended. Its last block goes to the scratch file. */
  void stop() {
    if (upload().isStreaming()) {
      objects.stopStreaming(inode);
    }
    awaitStored();
  }

  /** Frees the write buffers of a file that is not going to be published. */
  void finish() {
    if (writer.unflushed().end() > 0) {
      stop();
    }
  }

  /** Returns once the back end has all the stream's blocks, including a short last one. */
  void awaitStored() {
    writer.awaitStored();
    throwIfFailed();
  }

  private void throwIfFailed() {
    writer.failures().throwIfAnySince(null);
  }

  /** Fills the buffer from the write buffers, and from the back end where those lack the bytes. */
  void read(FileReader from, long offset, MemorySegment into) {
    long end = offset + into.byteSize();
    FileWriter.View view = writer.view(offset, end);
    long streamedBytes = Math.max(view.end(), upload().committedBytes());
    long at = offset;
    for (Patch patch : view.patches()) {
      if (patch instanceof Patch.InMemory(long start, MemorySegment bytes)) {
        objects.read(
            inode, at, into.asSlice(at - offset, start - at), streamedBytes, storedBytesOf(from));
        into.asSlice(start - offset).copyFrom(bytes);
        at = start + bytes.byteSize();
      }
    }
    objects.read(inode, at, into.asSlice(at - offset), streamedBytes, storedBytesOf(from));
  }

  private static ObjectWriter.StoredBytes storedBytesOf(FileReader from) {
    return (offset, into) -> {
      var _ = from.read(offset, into, ReadMode.ANYWHERE);
    };
  }
}
