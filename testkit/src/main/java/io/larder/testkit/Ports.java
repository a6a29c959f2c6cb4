package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.BindException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.nio.channels.FileChannel;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.Random;
import java.util.stream.IntStream;

/**
 * Reserves ports that a server will bind later. All test processes share one lock file, and a
 * process reserves a port by locking the byte at that offset. The kernel releases the lock when the
 * process exits.
 */
final class Ports {
  private static final FileChannel RESERVATIONS = openReservations();

  /** The start of the kernel's range of ephemeral ports. */
  private static final int END = 32_768;

  private static int next = 20_000 + new Random().nextInt(8000);

  private Ports() {}

  private static FileChannel openReservations() {
    try {
      return FileChannel.open(
          Path.of(System.getProperty("java.io.tmpdir"), "larder-ports.lock"),
          StandardOpenOption.CREATE,
          StandardOpenOption.WRITE);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static synchronized int reserve(int count) {
    try {
      while (next + count <= END) {
        int first = next;
        next += count;
        if (RESERVATIONS.tryLock(first, count, /* shared= */ false) != null
            && IntStream.range(first, first + count).allMatch(Ports::isFree)) {
          return first;
        }
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    throw new IllegalStateException("no port can be bound on " + Machine.ADDRESS);
  }

  private static boolean isFree(int port) {
    try (var _ = new ServerSocket(port, 1, InetAddress.ofLiteral(Machine.ADDRESS))) {
      return true;
    } catch (BindException e) {
      return false;
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
