package io.larder.os;

import static java.lang.foreign.ValueLayout.JAVA_INT;

import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;

/**
 * A read-only block device that shows a file. The kernel detaches it once this is closed and
 * nothing has it mounted.
 */
record LoopDevice(Path path, int fd) implements AutoCloseable {
  private static final int GET_FREE = 0x4c82;
  private static final int CONFIGURE = 0x4c0a;
  private static final int CONFIG_BYTES = 304;
  private static final int BLOCK_SIZE_AT = 4;
  private static final int FLAGS_AT = 60;
  private static final int READ_ONLY = 1;
  private static final int AUTOCLEAR = 4;

  /** The kernel drops this flag if the file's file system cannot honour it. */
  private static final int DIRECT_IO = 16;

  private static final int BLOCK_BYTES = 4096;
  private static final int MAX_ATTEMPTS = 10;

  /** Needs Linux 5.8. Another process may take a free device first, so it tries several. */
  static LoopDevice attach(Descriptor file) {
    try (var control = new Descriptor(Posix.open(Path.of("/dev/loop-control"), Posix.O_RDWR));
        var arena = Arena.ofConfined()) {
      MemorySegment config = arena.allocate(CONFIG_BYTES, Long.BYTES);
      config.set(JAVA_INT, 0, file.number());
      config.set(JAVA_INT, BLOCK_SIZE_AT, BLOCK_BYTES);
      config.set(JAVA_INT, FLAGS_AT, READ_ONLY | AUTOCLEAR | DIRECT_IO);
      for (int attempt = 1; ; attempt++) {
        int number =
            Libc.check(
                Libc.callInt("ioctl", control.number(), GET_FREE), "find a free loop device");
        Path path = Path.of("/dev/loop" + number);
        int fd = Posix.open(path, Posix.O_RDONLY);
        int result = Libc.callInt("ioctl", fd, CONFIGURE, config.address());
        if (result == 0) {
          return new LoopDevice(path, fd);
        }
        Posix.close(fd);
        if (result != -Errno.EBUSY || attempt == MAX_ATTEMPTS) {
          throw Posix.failure("set up " + path, -result);
        }
      }
    }
  }

  @Override
  public void close() {
    Posix.close(fd);
  }
}
