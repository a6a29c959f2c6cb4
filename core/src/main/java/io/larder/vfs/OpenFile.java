package io.larder.vfs;

import static java.util.Objects.requireNonNull;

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
import io.larder.vfs.write.FileWriter;
import io.larder.vfs.write.WholeFile;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/** A handle of one file. Several threads may use it at once. */
public final class OpenFile implements AutoCloseable {
  /** Far enough below 2^53 that Redis's scripts can count every byte. */
  public static final long MAX_LENGTH_BYTES = 1L << 52;

  private final Environment env;
  private final OpenFiles files;
  private final FileState state;
  private final FileReader reader;
  private final @Nullable FileWriter writer;
  private final @Nullable WholeFile whole;
  private final long earlierTruncations;
  private final @Nullable HeldLocks locks;
  private final @Nullable LarderException earlierFailure;
  private final @Nullable LarderException earlierLoss;

  /** Takes a hold on the state. With no writer, the handle is for reading only. */
  OpenFile(
      Environment env,
      OpenFiles files,
      FileState state,
      FileReader reader,
      @Nullable FileWriter writer,
      @Nullable HeldLocks locks) {
    this.env = env;
    this.locks = locks;
    this.earlierLoss = state.lostLocks();
    this.files = files;
    this.state = state;
    this.reader = reader;
    this.writer = writer;
    WholeFile shared = state.whole();
    this.whole = writer == null ? null : shared;
    this.earlierTruncations = shared == null ? 0 : shared.truncations();
    this.earlierFailure = writer == null ? null : writer.failures().attach();
  }

  public long inode() {
    return state.inode();
  }

  /** Whether the file has no other handle on this mount. */
  public boolean isOnlyHandle() {
    return files.handlesOf(inode()) == 1;
  }

  /** Fails if the file's locks were lost since this handle's open, or may have been. */
  public void requireLocks() {
    if (locks != null) {
      locks.requireLease(inode());
    }
    throwIfLocksLost();
  }

  @SuppressWarnings("ReferenceEquality")
  private void throwIfLocksLost() {
    LarderException loss = state.lostLocks();
    if (loss != null && loss != earlierLoss) {
      throw loss;
    }
  }

  /** With this mount's writes, and with other clients' changes up to this long ago. */
  public Attributes attributes(Duration maxAge) {
    return files.unflushed(inode()).over(state.attributes(maxAge));
  }

  /** Returns the number of bytes read, which falls short only at the end of the file. */
  public int read(long offset, MemorySegment into) {
    return read(offset, into, ReadMode.ANYWHERE);
  }

  public int read(long offset, MemorySegment into, ReadMode from) {
    requireLocks();
    WholeFile shared = state.whole();
    if (shared != null) {
      if (writer == null && shared.truncations() != earlierTruncations) {
        throw new LarderException(Reason.NO_SUCH_ENTRY, "inode " + inode() + " was replaced");
      }
      shared.requireReadable();
    }
    return reader.read(offset, into, from);
  }

  /** Whether this handle takes only {@link #writeInOrder}. */
  public boolean writesInOrder() {
    return whole != null;
  }

  /** Where the next write in order must begin. */
  public long end() {
    return requireNonNull(whole).end();
  }

  /**
   * The bytes are borrowed.
   *
   * @param process who writes, as {@link #closedBy} is told; 0 if that is not known
   * @param endBefore the {@link #end} when this write was first asked for, of any server
   */
  public void writeInOrder(long process, long offset, MemorySegment data, long endBefore) {
    requireNonNull(whole).write(process, offset, data, endBefore);
  }

  /** At each {@code close} of a descriptor. */
  public void closedBy(long process) {
    if (whole != null) {
      whole.closedBy(process);
    } else {
      flush();
    }
  }

  /** The bytes are borrowed. Readers on this mount see them at once. */
  public void write(long offset, MemorySegment data) {
    checkRange(offset, data.byteSize());
    requireLocks();
    if (writer == null) {
      throw new LarderException(
          Reason.NOT_PERMITTED, "inode " + inode() + " is not open for writing");
    }
    long start = env.nanoTime();
    writer.write(offset, data, this::requireWritable);
    WaitTimes.add(WaitTimes.On.UPLOADS, env.nanoTime() - start);
  }

  /** Under the writer's lock, so that nothing is accepted after a loss has dropped its slices. */
  private void requireWritable() {
    throwIfLocksLost();
    requireNonNull(writer).failures().throwIfAnySince(earlierFailure);
  }

  static void checkRange(long offset, long lengthBytes) {
    if (offset < 0 || lengthBytes < 0 || lengthBytes > MAX_LENGTH_BYTES - offset) {
      throw new LarderException(
          Reason.FILE_TOO_LARGE,
          "a file cannot be longer than " + Units.formatSize(MAX_LENGTH_BYTES));
    }
  }

  /**
   * For {@code close}: stores what was written, and reports any failure since this handle's open.
   */
  public void flush() {
    if (writer != null && whole == null) {
      writer.awaitStored();
      writer.failures().throwIfAnySince(earlierFailure);
    }
    requireLocks();
  }

  /**
   * For {@code fsync}, which covers the writes of all handles, also through one that only reads.
   */
  public void sync() {
    FileWriter shared = state.writer();
    if (whole != null) {
      whole.publish();
    } else if (shared != null && state.whole() == null) {
      LarderException known = writer != null ? earlierFailure : shared.failures().last();
      shared.awaitStored();
      shared.failures().throwIfAnySince(known);
    }
    requireLocks();
  }

  /** A mapping can be written after its last {@code close}, so this stores what is left. */
  @Override
  public void close() {
    try {
      if (whole != null) {
        whole.release();
      } else if (writer != null) {
        writer.awaitStored();
      }
    } finally {
      if (writer != null) {
        writer.failures().detach(earlierFailure);
      }
      files.release(state);
    }
  }
}
