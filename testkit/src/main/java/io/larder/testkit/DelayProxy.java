package io.larder.testkit;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.net.StandardSocketOptions;
import java.nio.ByteBuffer;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.locks.LockSupport;
import java.util.function.IntConsumer;

/**
 * Puts a server some way off, and counts what passes. The whole round trip is waited at the start
 * of each request, so it limits no rate.
 */
public final class DelayProxy implements AutoCloseable {
  private final ProxyListener listener;
  private final AtomicLong roundTrips = new AtomicLong();
  private final AtomicLong answeredBytes = new AtomicLong();
  private volatile Duration delay;

  /** Stands before the server of this URL. */
  public DelayProxy(String serverUrl, Duration delay) {
    this.delay = delay;
    listener = new ProxyListener(serverUrl);
    listener.serve(Thread.ofPlatform().daemon(), this::relay);
  }

  /** The same URL, through this relay. */
  public String url() {
    return listener.url;
  }

  public int port() {
    return listener.port();
  }

  public void setDelay(Duration delay) {
    this.delay = delay;
  }

  /** Requests that were sent together count as one. */
  public long roundTrips() {
    return roundTrips.get();
  }

  public long answeredBytes() {
    return answeredBytes.get();
  }

  private void relay(SocketChannel client) {
    try (client;
        SocketChannel server = SocketChannel.open(listener.server)) {
      var wasAnswered = new AtomicBoolean(true);
      Thread.ofPlatform()
          .daemon()
          .start(
              () ->
                  copy(
                      server,
                      client,
                      count -> {
                        wasAnswered.set(true);
                        answeredBytes.addAndGet(count);
                      }));
      copy(
          client,
          server,
          _ -> {
            if (wasAnswered.getAndSet(false)) {
              roundTrips.incrementAndGet();
              LockSupport.parkNanos(delay.toNanos());
            }
          });
    } catch (IOException _) {
      // The server is not there.
    }
  }

  private static void copy(SocketChannel from, SocketChannel to, IntConsumer beforePassing) {
    try (from;
        to;
        var arena = Arena.ofConfined()) {
      to.setOption(StandardSocketOptions.TCP_NODELAY, true);
      ByteBuffer piece = arena.allocate(256 << 10).asByteBuffer();
      while (from.read(piece.clear()) > 0) {
        beforePassing.accept(piece.position());
        to.write(piece.flip());
      }
    } catch (IOException _) {
      // One side has gone, and so does the other.
    }
  }

  @Override
  public void close() {
    listener.close();
  }
}
