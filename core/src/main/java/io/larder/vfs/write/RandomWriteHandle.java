package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.vfs.ReadMode;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.read.FileReader;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.OptionalLong;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * A file that accepts writes at any offset, as on a volume. The writes are gathered in slices, each
 * of which becomes part of the file on its own. Every close and every {@code fsync} waits for them.
 * Readers on this mount see the writes at once, so the file is always readable.
 */
final class RandomWriteHandle implements WriteHandle {
  private final FileState state;
  private final FileWriter writer;

  RandomWriteHandle(FileState state, FileWriter writer) {
    this.state = state;
    this.writer = writer;
  }

  @Override
  public FileWriter writer() {
    return writer;
  }

  @Override
  public void acquire() {}

  /** A memory mapping can be written after the last {@code close}, so this stores what is left. */
  @Override
  public void release() {
    writer.awaitStored();
  }

  @Override
  public long streamEnd() {
    return end();
  }

  /** The reader lays the pending slices over the stored file by itself. */
  @Override
  public int read(
      FileReader reader, long offset, MemorySegment into, ReadMode mode, boolean isWriter) {
    return reader.read(offset, into, mode);
  }

  @Override
  public long end() {
    return writer.unflushed().over(state.attributes(Duration.ZERO)).lengthBytes();
  }

  /** A replayed write puts the same bytes at the same offset, so it needs no special care. */
  @Override
  public void write(
      long process, long offset, MemorySegment data, OptionalLong endBefore, Runnable check) {
    writer.write(offset, data, check);
  }

  @Override
  public void closedBy(long process, @Nullable LarderException knownFailure) {
    flush(knownFailure);
  }

  @Override
  public void flush(@Nullable LarderException knownFailure) {
    writer.awaitStored();
    writer.failures().throwIfAnySince(knownFailure);
  }

  @Override
  public void sync(@Nullable LarderException knownFailure) {
    flush(knownFailure);
  }

  /** Covers the writes of all handles, and reports only a failure that occurs during the call. */
  @Override
  public void syncForReader() {
    flush(writer.failures().last());
  }

  @Override
  public void awaitStored() {
    writer.awaitStored();
  }

  @Override
  public BooleanSupplier startStoring() {
    long lastSerial = writer.startStoring();
    return () -> writer.isStored(lastSerial);
  }
}
