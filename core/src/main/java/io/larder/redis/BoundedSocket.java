package io.larder.redis;

import java.io.FilterInputStream;
import java.io.FilterOutputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.Socket;
import java.util.Objects;
import java.util.concurrent.atomic.AtomicLong;
import java.util.stream.Stream;

/**
 * A socket that fails a reply which is large enough to exhaust the heap. Jedis reads each reply
 * into memory whole, and many Redis commands cannot limit the size of theirs.
 */
final class BoundedSocket extends Socket {
  static final long MAX_REPLY_BYTES = Runtime.getRuntime().maxMemory() / 16;

  /** The bytes received since the last send, which belong to the replies to that request. */
  private final AtomicLong receivedBytes = new AtomicLong();

  @Override
  public InputStream getInputStream() throws IOException {
    return new FilterInputStream(super.getInputStream()) {
      @Override
      public int read(byte[] into, int offset, int length) throws IOException {
        int count = in.read(into, offset, length);
        if (receivedBytes.addAndGet(count) > MAX_REPLY_BYTES) {
          throw new ReplyTooLargeException();
        }
        return count;
      }
    };
  }

  @Override
  public OutputStream getOutputStream() throws IOException {
    return new FilterOutputStream(super.getOutputStream()) {
      @Override
      public void write(byte[] from, int offset, int length) throws IOException {
        receivedBytes.set(0);
        out.write(from, offset, length);
      }
    };
  }

  static boolean isCauseOf(Throwable failure) {
    return Stream.iterate(failure, Objects::nonNull, Throwable::getCause)
        .anyMatch(ReplyTooLargeException.class::isInstance);
  }

  private static final class ReplyTooLargeException extends IOException {}
}
