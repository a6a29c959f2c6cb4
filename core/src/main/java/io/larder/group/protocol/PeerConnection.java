package io.larder.group.protocol;

import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.OpenBlock;
import java.io.EOFException;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.Channels;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.SocketChannel;
import java.nio.channels.WritableByteChannel;
import java.time.Duration;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicInteger;
import javax.net.ssl.SSLSocket;

/**
 * A blocking connection between a client and a member. The {@link Watchdog} closes it if a single
 * read or write takes longer than the timeout.
 */
public final class PeerConnection implements Watchdog.Task, AutoCloseable {
  /**
   * A blocking write returns only when everything is sent. Large blocks are therefore sent in
   * pieces, each with its own timeout.
   */
  private static final int MAX_SEND_BYTES = 1 << 20;

  /**
   * Received bytes are verified in steps that fit in the processor's cache, which is several times
   * faster than fetching them from memory again.
   */
  private static final int VERIFY_STEP_BYTES = 256 << 10;

  private final ByteChannel channel;
  private final Watchdog watchdog;

  /** The ticks until the current read or write times out, or -1 if none is in progress. */
  private final AtomicInteger ticksLeft = new AtomicInteger(-1);

  private ReadableByteChannel in;
  private WritableByteChannel out;
  private volatile boolean timedOut;
  private Duration timeout;
  private PeerProtocol protocol = PeerProtocol.VERSION_1;

  public PeerConnection(ByteChannel channel, Watchdog watchdog, Duration timeout) {
    this.channel = channel;
    this.in = channel;
    this.out = channel;
    this.watchdog = watchdog;
    this.timeout = timeout;
    watchdog.register(this);
  }

  /** Sets how long one read or write may wait for the other side. */
  public void setTimeout(Duration timeout) {
    this.timeout = timeout;
  }

  /** Returns the protocol that the handshake negotiated. */
  public PeerProtocol protocol() {
    return protocol;
  }

  public void setProtocol(PeerProtocol protocol) {
    this.protocol = protocol;
  }

  /**
   * Runs the TLS handshake, and sends all later traffic through this socket, which must wrap the
   * connection's own.
   */
  public void startTls(SSLSocket socket) throws IOException {
    withTimeout(
        () -> {
          socket.startHandshake();
          return 0;
        });
    in = Channels.newChannel(socket.getInputStream());
    out = Channels.newChannel(socket.getOutputStream());
  }

  ByteBuffer read(int lengthBytes) throws IOException {
    return ByteBuffer.wrap(readBytes(lengthBytes));
  }

  public byte[] readBytes(int lengthBytes) throws IOException {
    byte[] bytes = new byte[lengthBytes];
    read(ByteBuffer.wrap(bytes));
    return bytes;
  }

  public void read(ByteBuffer into) throws IOException {
    while (into.hasRemaining()) {
      if (withTimeout(() -> in.read(into)) < 0) {
        throw timedOut ? timeoutException() : new EOFException("it closed the connection");
      }
    }
  }

  public void skip(int lengthBytes) throws IOException {
    ByteBuffer discarded = ByteBuffer.allocate(64 << 10);
    for (int left = lengthBytes; left > 0; left -= discarded.capacity()) {
      read(discarded.clear().limit(Math.min(left, discarded.capacity())));
    }
  }

  public void write(ByteBuffer buffer) throws IOException {
    while (buffer.hasRemaining()) {
      withTimeout(() -> out.write(buffer));
    }
  }

  public void write(OpenBlock block, int offset, int lengthBytes) throws IOException {
    for (int sent = 0; sent < lengthBytes; ) {
      int from = offset + sent;
      int count = Math.min(MAX_SEND_BYTES, lengthBytes - sent);
      sent += withTimeout(() -> block.send(from, count, out));
    }
  }

  private interface IoCall {
    int run() throws IOException;
  }

  private int withTimeout(IoCall call) throws IOException {
    ticksLeft.set((int) (timeout.toMillis() / Watchdog.TICK.toMillis()) + 1);
    try {
      return call.run();
    } catch (IOException e) {
      throw timedOut ? timeoutException() : e;
    } finally {
      ticksLeft.set(-1);
    }
  }

  private SocketTimeoutException timeoutException() {
    return new SocketTimeoutException("it was silent for " + timeout.toMillis() + " ms");
  }

  @Override
  public void tick() {
    if (ticksLeft.getAndUpdate(ticks -> ticks > 0 ? ticks - 1 : ticks) == 1) {
      timedOut = true;
      close();
    }
  }

  @Override
  public void cancel() {
    close();
  }

  @Override
  public void close() {
    watchdog.unregister(this);
    try (channel) {
      if (channel instanceof SocketChannel socket && socket.isConnected()) {
        socket.shutdownOutput(); // Closing alone would not wake a thread that is in sendfile.
      }
    } catch (IOException _) {
      // It was closed already, or reset.
    }
  }

  /**
   * Reads whole spans of a block, which begin at this offset, and returns whether they match their
   * checksums. It reads all of them in any case, so that the connection can be used again.
   */
  public boolean readVerified(BlockKey key, int offset, MemorySegment into, byte[] checksums)
      throws IOException {
    boolean isIntact = true;
    for (int at = 0; at < into.byteSize(); at += VERIFY_STEP_BYTES) {
      MemorySegment step = into.asSlice(at, Math.min(VERIFY_STEP_BYTES, into.byteSize() - at));
      read(step.asByteBuffer());
      byte[] actual = Checksums.of(key, offset + at, step);
      int first = Checksums.tableBytes(at);
      isIntact &= Arrays.equals(actual, 0, actual.length, checksums, first, first + actual.length);
    }
    return isIntact;
  }
}
