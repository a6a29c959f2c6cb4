package io.larder.fuse;

import io.larder.os.BackingFiles;
import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;
import java.util.function.Supplier;

/** A mount's connection to the kernel. Reads and writes return a number of bytes, or -errno. */
public interface FuseDevice {
  /** Waits for the next request. */
  long read(MemorySegment into);

  /** Sends one reply or notification. */
  long write(MemorySegment message, long lengthBytes);

  /** Sends one message that is gathered from {@code count} pairs of an address and a length. */
  long writev(MemorySegment vectors, int count);

  /** Runs the starter, whose process inherits this connection as its standard output. */
  Process startChild(Supplier<Process> starter);

  /** Returns the way to register files for passthrough. */
  default BackingFiles backingFiles() {
    return BackingFiles.NONE;
  }

  /** Borrows an open descriptor of {@code /dev/fuse} for the life of the process. */
  static FuseDevice of(int fd, BackingFiles backingFiles) {
    return new FuseDevice() {
      @Override
      public BackingFiles backingFiles() {
        return backingFiles;
      }

      @Override
      public long read(MemorySegment into) {
        return Posix.read(fd, into);
      }

      @Override
      public long write(MemorySegment message, long lengthBytes) {
        return Posix.write(fd, message, lengthBytes);
      }

      @Override
      public long writev(MemorySegment vectors, int count) {
        return Posix.writev(fd, vectors, count);
      }

      @Override
      public Process startChild(Supplier<Process> starter) {
        return Posix.withStandardOutput(fd, starter);
      }
    };
  }
}
