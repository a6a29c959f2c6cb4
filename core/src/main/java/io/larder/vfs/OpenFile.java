package io.larder.vfs;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.WaitTimes;
import io.larder.config.Units;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.inode.OpenFiles;
import io.larder.vfs.lock.HeldLocks;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.write.WriteHandle;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.OptionalLong;
import org.jspecify.annotations.Nullable;

/**
 * A handle of an open file. Several threads may use it at once.
 *
 * <p>A handle reports the write failures and lock losses that occur while it is open, but not
 * earlier ones. It therefore remembers those that the file already had when it was opened.
 */
public final class OpenFile implements AutoCloseable {
  /** The limit is well below 2^53, so that Lua scripts in Redis can hold any offset in a double. */
  public static final long MAX_LENGTH_BYTES = 1L << 52;

  private final Environment env;
  private final OpenFiles files;
  private final FileState state;
  private final FileReader reader;

  /** Null if this handle is open only for reading, even if another handle writes to the file. */
  private final @Nullable WriteHandle writeHandle;

  /** Null on a read-only mount. */
  private final @Nullable HeldLocks locks;

  private final @Nullable LarderException earlierFailure;
  private final @Nullable LarderException earlierLockLoss;
  private boolean reportsFailures = true;

  /** The caller has acquired the state and the write handle, and {@link #close} releases them. */
  OpenFile(
      Environment env,
      OpenFiles files,
      FileState state,
      FileReader reader,
      @Nullable WriteHandle writeHandle,
      @Nullable HeldLocks locks) {
    this.env = env;
    this.locks = locks;
    this.earlierLockLoss = state.lostLocks();
    this.files = files;
    this.state = state;
    this.reader = reader;
    this.writeHandle = writeHandle;
    this.earlierFailure = writeHandle == null ? null : writeHandle.writer().failures().attach();
  }

  public long inode() {
    return state.inode();
  }

  /** Returns whether the file has no other handle on this mount. */
  public boolean isOnlyHandle() {
    return files.handleCount(inode()) == 1;
  }

  /** Returns whether this handle can write, and no other on this mount can. */
  public boolean isOnlyWriter() {
    return writeHandle != null && writeHandle.writer().failures().handleCount() == 1;
  }

  /** Fails if the file's locks were lost, or may have been, since this handle was opened. */
  public void requireLocks() {
    if (locks != null) {
      locks.requireLease(inode());
    }
    throwIfLocksLost();
  }

  @SuppressWarnings("ReferenceEquality")
  private void throwIfLocksLost() {
    LarderException loss = state.lostLocks();
    if (loss != null && loss != earlierLockLoss) {
      throw loss;
    }
  }

  /**
   * Returns the attributes, including this mount's unstored writes. They may lack the changes that
   * other clients made within the last {@code maxAge}.
   */
  public Attributes attributes(Duration maxAge) {
    return files.unflushed(inode()).over(state.attributes(maxAge));
  }

  /** Returns the number of bytes read, which falls short only at the end of the file. */
  public int read(long offset, MemorySegment into) {
    return read(offset, into, ReadMode.ANYWHERE);
  }

  public int read(long offset, MemorySegment into, ReadMode mode) {
    requireLocks();
    WriteHandle shared = state.writeHandle();
    return shared == null
        ? reader.read(offset, into, mode)
        : shared.read(reader, offset, into, mode, writeHandle != null);
  }

  /** Returns the offset at which a write would continue the earlier ones in order. */
  public long streamEnd() {
    return requireWriteHandle().streamEnd();
  }

  /** Returns the offset at which an append begins. */
  public long end() {
    return requireWriteHandle().end();
  }

  /**
   * Writes in a way that a successor can replay, without ending a stream. The bytes are borrowed.
   *
   * @param process the id of the writing process, as {@link #closedBy} receives it; 0 if unknown
   * @param endBefore the {@link #streamEnd} when this or an earlier server first received the write
   */
  public void writeRepeatably(long process, long offset, MemorySegment data, long endBefore) {
    requireWriteHandle()
        .write(process, offset, data, OptionalLong.of(endBefore), this::requireWritable);
  }

  /** Writes the bytes, which are borrowed. They are stored in the background. */
  public void write(long offset, MemorySegment data) {
    checkRange(offset, data.byteSize());
    requireLocks();
    WriteHandle handle = requireWriteHandle();
    long start = env.nanoTime();
    handle.write(
        WriteHandle.UNKNOWN_PROCESS, offset, data, OptionalLong.empty(), this::requireWritable);
    WaitTimes.add(WaitTimes.On.UPLOADS, env.nanoTime() - start);
  }

  private WriteHandle requireWriteHandle() {
    if (writeHandle == null) {
      throw new LarderException(
          Reason.NOT_PERMITTED, "inode " + inode() + " is not open for writing");
    }
    return writeHandle;
  }

  /**
   * The writer runs this check under its own lock, so that it accepts no write after a failure or a
   * loss of locks has dropped its slices.
   */
  private void requireWritable() {
    throwIfLocksLost();
    requireWriteHandle().writer().failures().throwIfAnySince(earlierFailure);
  }

  static void checkRange(long offset, long lengthBytes) {
    if (offset < 0 || lengthBytes < 0 || lengthBytes > MAX_LENGTH_BYTES - offset) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "a file cannot be longer than " + Units.formatSize(MAX_LENGTH_BYTES));
    }
  }

  /** Called each time that a process closes a descriptor of this handle. Reports failures. */
  public void closedBy(long process) {
    if (writeHandle != null) {
      writeHandle.closedBy(process, earlierFailure);
    }
    requireLocks();
  }

  /**
   * Stores what was written, and reports any failure since this handle was opened. Unlike {@link
   * #closedBy} and {@link #sync}, it never completes an object.
   */
  public void flush() {
    if (writeHandle != null) {
      writeHandle.flush(earlierFailure);
    }
    requireLocks();
  }

  /** Implements {@code fsync}, which covers the writes of all the file's handles. */
  public void sync() {
    WriteHandle shared = state.writeHandle();
    if (writeHandle != null) {
      writeHandle.sync(earlierFailure);
    } else if (shared != null) {
      shared.syncForReader();
    }
    requireLocks();
  }

  /** Declares that no program will learn of a failed write through this handle. */
  void stopReportingFailures() {
    if (writeHandle != null && reportsFailures) {
      reportsFailures = false;
      writeHandle.writer().failures().detach(earlierFailure);
    }
  }

  /** Releases the handle, once its last descriptor and its last memory mapping are gone. */
  @Override
  public void close() {
    try {
      if (writeHandle != null) {
        writeHandle.release();
      }
    } finally {
      stopReportingFailures();
      files.release(state);
    }
  }
}
