package io.larder.group;

import io.larder.cache.HeldBlock;
import java.io.EOFException;
import java.io.IOException;
import java.net.SocketTimeoutException;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicInteger;

/** A blocking TCP connection that the {@link Watchdog} cuts when one step takes too long. */
final class Link implements AutoCloseable {
  /** A blocking write returns only when it is over, so a long one is made in steps. */
  private static final int SEND_STEP_BYTES = 1 << 20;

  private final SocketChannel channel;
  private final Watchdog watchdog;
  private final AtomicInteger ticksLeft = new AtomicInteger(-1);
  private volatile boolean timedOut;
  private Duration patience;

  Link(SocketChannel channel, Watchdog watchdog, Duration patience) throws IOException {
    this.channel = channel;
    this.watchdog = watchdog;
    this.patience = patience;
    channel.setOption(StandardSocketOptions.TCP_NODELAY, true);
    watchdog.watch(this);
  }

  /** Sets how long the other side may be silent, or not listen. */
  void setPatience(Duration patience) {
    this.patience = patience;
  }

  ByteBuffer read(int lengthBytes) throws IOException {
    return ByteBuffer.wrap(readBytes(lengthBytes));
  }

  byte[] readBytes(int lengthBytes) throws IOException {
    byte[] bytes = new byte[lengthBytes];
    read(ByteBuffer.wrap(bytes));
    return bytes;
  }

  void read(ByteBuffer into) throws IOException {
    while (into.hasRemaining()) {
      if (step(() -> channel.read(into)) < 0) {
        throw timedOut ? silence() : new EOFException("it closed the connection");
      }
    }
  }

  void write(ByteBuffer buffer) throws IOException {
    while (buffer.hasRemaining()) {
      step(() -> channel.write(buffer));
    }
  }

  void write(HeldBlock block, int offset, int lengthBytes) throws IOException {
    for (int sent = 0; sent < lengthBytes; ) {
      int from = offset + sent;
      int count = Math.min(SEND_STEP_BYTES, lengthBytes - sent);
      sent += step(() -> block.send(from, count, channel));
    }
  }

  private interface Step {
    int run() throws IOException;
  }

  private int step(Step step) throws IOException {
    ticksLeft.set((int) (patience.toMillis() / Watchdog.TICK.toMillis()) + 1);
    try {
      return step.run();
    } catch (IOException e) {
      throw timedOut ? silence() : e;
    } finally {
      ticksLeft.set(-1);
    }
  }

  private SocketTimeoutException silence() {
    return new SocketTimeoutException("it was silent for " + patience.toMillis() + " ms");
  }

  void tick() {
    if (ticksLeft.getAndUpdate(ticks -> ticks > 0 ? ticks - 1 : ticks) == 1) {
      timedOut = true;
      close();
    }
  }

  @Override
  public void close() {
    watchdog.forget(this);
    try (channel) {
      channel.shutdownOutput(); // Closing alone would not wake a thread that is in sendfile.
    } catch (IOException _) {
      // It was closed already, or reset.
    }
  }
}
