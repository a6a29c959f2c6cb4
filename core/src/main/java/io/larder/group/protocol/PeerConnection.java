package io.larder.group.protocol;

import io.larder.cache.OpenBlock;
import java.io.EOFException;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.Channels;
import java.nio.channels.ReadableByteChannel;
import java.nio.channels.SocketChannel;
import java.nio.channels.WritableByteChannel;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;
import javax.net.ssl.SSLSocket;

/** A blocking connection that the {@link Watchdog} cuts when one step takes too long. */
public final class PeerConnection implements Watchdog.Watched, AutoCloseable {
  /** A blocking write returns only when it is over, so a long one is made in steps. */
  private static final int SEND_STEP_BYTES = 1 << 20;

  private final ByteChannel channel;
  private final Watchdog watchdog;
  private final AtomicInteger ticksLeft = new AtomicInteger(-1);
  private ReadableByteChannel in;
  private WritableByteChannel out;
  private volatile boolean timedOut;
  private Duration timeout;
  private PeerProtocol agreed = PeerProtocol.VERSION_1;

  public PeerConnection(ByteChannel channel, Watchdog watchdog, Duration timeout) {
    this.channel = channel;
    this.in = channel;
    this.out = channel;
    this.watchdog = watchdog;
    this.timeout = timeout;
    watchdog.watch(this);
  }

  /** Sets how long the other side may be silent, or not listen. */
  public void setTimeout(Duration timeout) {
    this.timeout = timeout;
  }

  /** What the handshake has agreed on. */
  public PeerProtocol agreed() {
    return agreed;
  }

  public void setAgreed(PeerProtocol agreed) {
    this.agreed = agreed;
  }

  /** From here on all goes through this socket, which lies over the link's own. */
  public void secure(SSLSocket socket) throws IOException {
    step(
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
      if (step(() -> in.read(into)) < 0) {
        throw timedOut ? silence() : new EOFException("it closed the connection");
      }
    }
  }

  public void skip(int lengthBytes) throws IOException {
    ByteBuffer scrap = ByteBuffer.allocate(64 << 10);
    for (int left = lengthBytes; left > 0; left -= scrap.capacity()) {
      read(scrap.clear().limit(Math.min(left, scrap.capacity())));
    }
  }

  public void write(ByteBuffer buffer) throws IOException {
    while (buffer.hasRemaining()) {
      step(() -> out.write(buffer));
    }
  }

  public void write(OpenBlock block, int offset, int lengthBytes) throws IOException {
    for (int sent = 0; sent < lengthBytes; ) {
      int from = offset + sent;
      int count = Math.min(SEND_STEP_BYTES, lengthBytes - sent);
      sent += step(() -> block.send(from, count, out));
    }
  }

  private interface Step {
    int run() throws IOException;
  }

  private int step(Step step) throws IOException {
    ticksLeft.set((int) timeout.dividedBy(Watchdog.TICK) + 1);
    try {
      return step.run();
    } catch (IOException e) {
      throw timedOut ? silence() : e;
    } finally {
      ticksLeft.set(-1);
    }
  }

  private SocketTimeoutException silence() {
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
  public void cut() {
    close();
  }

  @Override
  public void close() {
    watchdog.forget(this);
    try (channel) {
      if (channel instanceof SocketChannel socket && socket.isConnected()) {
        socket.shutdownOutput(); // Closing alone would not wake a thread that is in sendfile.
      }
    } catch (IOException _) {
      // It was closed already, or reset.
    }
  }
}
