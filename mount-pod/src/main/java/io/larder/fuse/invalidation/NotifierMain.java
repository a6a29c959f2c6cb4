package io.larder.fuse.invalidation;

import io.larder.base.LarderException;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.protocol.Notifications;
import io.larder.fuse.protocol.OutHeader;
import io.larder.os.Posix;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.ValueLayout;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;
import java.util.Optional;

/**
 * The child process of a {@link Notifier}. It copies notifications from its standard input to its
 * standard output, which is the mount's {@code /dev/fuse}, and exits when its input ends.
 *
 * <p>It replies with lines on standard error: {@link #READY} once, and {@link #DONE} with the id of
 * each message that has one, when the kernel has carried it out. The id travels in the header's
 * {@code unique} field, and is cleared before the kernel sees the message.
 */
public final class NotifierMain {
  public static final String READY = "ready";
  public static final String DONE = "done ";

  private static final int STANDARD_OUTPUT = 1;
  private static final int PAGE_THREADS = 4;
  private static final int MAX_WAITING_FILES = 20_000;
  private static final Duration EXIT_TIMEOUT = Duration.ofMinutes(1);

  private NotifierMain() {}

  public static void run() {
    Environment env = Environment.SYSTEM;
    var pages = new BoundedExecutor(env, "invalidate-pages", PAGE_THREADS, MAX_WAITING_FILES);
    write(new byte[0]); // The first native call is slow, so it is made before any caller waits.
    System.err.println(READY);
    for (Optional<byte[]> next = read(); next.isPresent(); next = read()) {
      byte[] message = next.get();
      ByteBuffer header = Notifications.fieldsOf(message);
      long id = header.getLong(OutHeader.UNIQUE_AT);
      header.putLong(OutHeader.UNIQUE_AT, 0);
      // Pages may wait for a download. That must hold up neither names nor another file's lock.
      // Names and unconfirmed pages can block this loop, but only watched mounts send those, and
      // they are read-only, so no confirmed message waits behind them.
      if (id != 0) {
        env.start(
            "invalidate-and-confirm",
            () -> {
              write(message);
              System.err.println(DONE + id);
            });
      } else if (header.getInt(OutHeader.CODE_AT) == Notifications.INVAL_INODE) {
        pages.put(() -> write(message));
      } else {
        write(message);
      }
    }
    var _ = pages.awaitIdle(EXIT_TIMEOUT);
  }

  /** Returns the next message, or nothing at the end of the input. */
  private static Optional<byte[]> read() {
    try {
      byte[] header = System.in.readNBytes(OutHeader.BYTES);
      if (header.length < OutHeader.BYTES) {
        return Optional.empty();
      }
      byte[] message =
          Arrays.copyOf(header, Notifications.fieldsOf(header).getInt(OutHeader.LENGTH_AT));
      int bodyBytes = message.length - header.length;
      return System.in.readNBytes(message, header.length, bodyBytes) == bodyBytes
          ? Optional.of(message)
          : Optional.empty();
    } catch (IOException e) {
      throw LarderException.system("read from the server", e);
    }
  }

  /** The write fails if the kernel has nothing to invalidate, which is as good as success. */
  private static void write(byte[] message) {
    try (var arena = Arena.ofConfined()) {
      var _ =
          Posix.write(
              STANDARD_OUTPUT, arena.allocateFrom(ValueLayout.JAVA_BYTE, message), message.length);
    }
  }
}
