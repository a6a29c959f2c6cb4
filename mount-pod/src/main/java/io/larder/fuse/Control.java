package io.larder.fuse;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.os.Posix;
import io.larder.warmup.Progress;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.file.Path;
import java.util.List;

/**
 * Has a mount's server run a warm-up, through an ioctl on {@code .control}: a read-only mount takes
 * no writes. JSON goes in and comes back in one buffer. Closing this cancels the warm-up.
 */
public final class Control implements AutoCloseable {
  static final String FILE_NAME = ".control";

  private static final int BUFFER_BYTES = 16_000;

  /** {@code _IOWR('L', 1, char[BUFFER_BYTES])}. */
  static final int COMMAND = 3 << 30 | BUFFER_BYTES << 16 | 'L' << 8 | 1;

  /**
   * Adds paths to the warm-up, and starts it if the concurrency is above 0. Answers its progress.
   */
  record Call(List<String> paths, int concurrency) {}

  private final Path mountPoint;
  private final int fd;

  public Control(Path mountPoint) {
    this.mountPoint = mountPoint;
    this.fd = Posix.open(mountPoint.resolve(FILE_NAME), Posix.O_RDONLY);
  }

  /** The paths are relative to the mount point. */
  public void start(List<String> paths, int concurrency) {
    paths.forEach(path -> call(new Call(List.of(path), 0)));
    call(new Call(List.of(), concurrency));
  }

  public Progress progress() {
    return call(new Call(List.of(), 0));
  }

  private Progress call(Call call) {
    String json = Json.write(call);
    if (json.getBytes(UTF_8).length >= BUFFER_BYTES) {
      throw LarderException.invalid("a path is too long");
    }
    try (var arena = Arena.ofConfined()) {
      MemorySegment buffer = arena.allocate(BUFFER_BYTES);
      buffer.setString(0, json);
      int result = Posix.ioctl(fd, COMMAND, buffer);
      if (result < 0) {
        throw Posix.failure("run a warm-up in the server of " + mountPoint, -result);
      }
      return Json.read(buffer.getString(0), Progress.class, "the server's answer");
    }
  }

  @Override
  public void close() {
    Posix.close(fd);
  }
}
