package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.vfs.ReadMode;
import io.larder.vfs.read.FileReader;
import java.lang.foreign.MemorySegment;
import java.util.OptionalLong;
import java.util.function.BooleanSupplier;
import org.jspecify.annotations.Nullable;

/**
 * The write side of one open file: which writes it accepts, and when they become durable.
 *
 * <p>All of a file's {@link io.larder.vfs.OpenFile}s share one write handle. The mount's {@link
 * WriteStrategy} creates it at an open, and it lives until the file's last close. {@link
 * RandomWriteHandle} stores each run of writes by itself, and {@link ObjectWriteHandle} stores the
 * whole file as one object. Both buffer and upload through a {@link FileWriter}.
 *
 * <p>A parameter {@code knownFailure} is the failure that the file already had when the caller
 * opened it. See {@link WriteFailures}.
 */
public sealed interface WriteHandle permits RandomWriteHandle, ObjectWriteHandle {
  /** Stands for the process id if the kernel has not said which process is calling. */
  long UNKNOWN_PROCESS = 0;

  FileWriter writer();

  /** Called for each open for writing. */
  void acquire();

  /** Called once for each {@link #acquire}. Nobody is left to receive a failure at this point. */
  void release();

  /** Returns the length of the file, including the writes that are accepted but not yet stored. */
  long end();

  /** Returns the offset at which a write would continue the earlier ones in order. */
  long streamEnd();

  /**
   * Reads through the caller's reader, and adds the writes that are not yet stored.
   *
   * @param isWriter whether the caller has the file open for writing
   */
  int read(FileReader reader, long offset, MemorySegment into, ReadMode mode, boolean isWriter);

  /**
   * Accepts a write. The bytes are borrowed.
   *
   * @param process the id of the process that writes, or {@link #UNKNOWN_PROCESS}
   * @param endBefore the {@link #streamEnd} at the first attempt of this write, if the write can be
   *     replayed after a take-over
   * @param check throws if the caller may no longer write
   */
  void write(long process, long offset, MemorySegment data, OptionalLong endBefore, Runnable check);

  /** Called whenever a process closes a descriptor that is open for writing. */
  void closedBy(long process, @Nullable LarderException knownFailure);

  /** Stores what can be stored without completing the file, and reports failures. */
  void flush(@Nullable LarderException knownFailure);

  /** Implements {@code fsync} on a descriptor that is open for writing. */
  void sync(@Nullable LarderException knownFailure);

  /** Implements {@code fsync} on a descriptor that is open only for reading. */
  void syncForReader();

  /** Like {@link #flush}, but leaves any failure for the file's open handles to report. */
  void awaitStored();

  /** Starts what {@link #awaitStored} waits for. The result says whether that has finished. */
  BooleanSupplier startStoring();
}
