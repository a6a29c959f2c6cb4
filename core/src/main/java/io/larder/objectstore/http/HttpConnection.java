package io.larder.objectstore.http;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import io.larder.base.concurrent.Environment;
import java.io.EOFException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.InetSocketAddress;
import java.net.ProtocolException;
import java.net.Socket;
import java.net.SocketTimeoutException;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import javax.net.ssl.SSLParameters;
import javax.net.ssl.SSLSocket;
import javax.net.ssl.SSLSocketFactory;
import org.jspecify.annotations.Nullable;

/**
 * A blocking connection to a server. A blocking channel has no timeouts, so each call sets a
 * deadline, and the client's timer closes a connection whose deadline has passed.
 */
final class HttpConnection implements AutoCloseable {
  private static final int MAX_LINE_BYTES = 8 << 10;

  /** The JDK copies heap memory through a native buffer, and keeps that only up to this size. */
  private static final int HEAP_STEP_BYTES = 128 << 10;

  /** Stands for no limit, and is short enough to be added to the clock. */
  private static final long UNLIMITED_NANOS = Long.MAX_VALUE / 4;

  private final Environment env;
  private final Duration readTimeout;
  private final SocketChannel channel = SocketChannel.open();

  /** Bytes that were received together with a line, and that no caller has taken yet. */
  private final ByteBuffer received = ByteBuffer.allocate(MAX_LINE_BYTES).limit(0);

  private Socket socket = channel.socket();
  private ByteChannel stream = channel;
  private long readTimeoutNanos;
  private long exchangeDeadlineNanos;
  private boolean hasResponded;
  private boolean isBroken;
  private volatile long deadlineNanos;
  private volatile boolean timedOut;

  HttpConnection(Environment env, Duration readTimeout) throws IOException {
    this.env = env;
    this.readTimeout = readTimeout;
    beginExchange(null);
  }

  void connect(InetSocketAddress address, Duration timeout) throws IOException {
    channel.setOption(StandardSocketOptions.TCP_NODELAY, true);
    channel.socket().connect(address, (int) timeout.toMillis());
  }

  /**
   * Runs the TLS handshake, which fails unless the server has a trusted certificate for the host. A
   * second call runs inside the first, as for a tunnel through a proxy that itself uses TLS.
   */
  void startTls(SSLSocketFactory sockets, String host, int port) throws IOException {
    var secured = (SSLSocket) sockets.createSocket(socket, host, port, true);
    SSLParameters parameters = secured.getSSLParameters();
    parameters.setEndpointIdentificationAlgorithm("HTTPS");
    secured.setSSLParameters(parameters);
    limitSilence();
    try {
      secured.startHandshake();
    } catch (IOException e) {
      throw explained(e);
    }
    socket = secured;
    stream = new TlsChannel(secured);
  }

  void beginExchange(@Nullable Duration timeout) {
    hasResponded = false;
    readTimeoutNanos = ScaledTimeouts.scale(readTimeout).toNanos();
    exchangeDeadlineNanos =
        env.nanoTime()
            + (timeout == null ? UNLIMITED_NANOS : ScaledTimeouts.scale(timeout).toNanos());
    deadlineNanos = exchangeDeadlineNanos;
  }

  /** Lets the timer close the connection unless another exchange begins within this time. */
  void beginIdling(Duration timeout) {
    deadlineNanos = env.nanoTime() + timeout.toNanos();
  }

  private void limitSilence() {
    long now = env.nanoTime();
    deadlineNanos = now + Math.min(readTimeoutNanos, exchangeDeadlineNanos - now);
  }

  /** Sends the bytes. Only the exchange's timeout applies, as a call shows no partial progress. */
  void write(MemorySegment bytes) throws IOException {
    deadlineNanos = exchangeDeadlineNanos;
    long step = bytes.isNative() ? Integer.MAX_VALUE / 2 : HEAP_STEP_BYTES;
    try {
      for (long at = 0; at < bytes.byteSize(); ) {
        at += stream.write(bytes.asSlice(at, Math.min(step, bytes.byteSize() - at)).asByteBuffer());
      }
    } catch (IOException e) {
      throw explained(e);
    }
  }

  /** Returns the next line, without its line break. */
  String readLine() throws IOException {
    byte[] bytes = received.array();
    while (true) {
      int start = received.position();
      int limit = received.limit();
      for (int end = start; end < limit; end++) {
        if (bytes[end] == '\n') {
          received.position(end + 1);
          int length = end - start - (end > start && bytes[end - 1] == '\r' ? 1 : 0);
          return new String(bytes, start, length, ISO_8859_1);
        }
      }
      if (limit - start == MAX_LINE_BYTES) {
        throw new ProtocolException("its response has a line that is too long");
      }
      int count = receive(received.compact());
      received.flip();
      if (count < 0) {
        throw new EOFException("it closed the connection");
      }
    }
  }

  /** Reads at least one byte, and returns their number, or -1 if the server has closed its side. */
  int read(MemorySegment into) throws IOException {
    if (!received.hasRemaining()) {
      return receive(into.asByteBuffer());
    }
    int count = (int) Math.min(into.byteSize(), received.remaining());
    into.asByteBuffer().put(received.array(), received.position(), count);
    received.position(received.position() + count);
    return count;
  }

  private int receive(ByteBuffer into) throws IOException {
    limitSilence();
    try {
      int count = stream.read(into);
      if (count < 0 && timedOut) {
        throw new EOFException();
      }
      hasResponded |= count > 0;
      return count;
    } catch (IOException e) {
      throw explained(e);
    }
  }

  private IOException explained(IOException failure) {
    return timedOut ? new SocketTimeoutException("the request timed out") : failure;
  }

  /** Whether any part of a response has arrived in this exchange. */
  boolean hasResponded() {
    return hasResponded;
  }

  /** Records that a request was not sent whole, so that no other may follow it. */
  void markBroken() {
    isBroken = true;
  }

  boolean isBroken() {
    return isBroken;
  }

  boolean hasUnreadBytes() {
    return received.hasRemaining();
  }

  boolean isOpen() {
    return channel.isOpen();
  }

  void closeIfOverdue() {
    if (env.nanoTime() - deadlineNanos > 0) {
      timedOut = true;
      close();
    }
  }

  /** Closes the socket beneath any TLS, because a TLS socket's own close may block. */
  @Override
  public void close() {
    try {
      channel.close();
    } catch (IOException _) {
      // The descriptor is released in any case.
    }
  }
}
