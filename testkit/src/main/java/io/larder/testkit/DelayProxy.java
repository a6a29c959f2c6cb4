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
 * A TCP proxy that adds latency to a server, and counts round trips and response bytes.
 *
 * <p>It waits for the whole delay at the start of each request, so it does not limit throughput.
 * Benchmarks run through it, so unlike {@link FaultProxy} it copies with direct buffers and never
 * inspects the bytes.
 */
public final class DelayProxy implements AutoCloseable {
  private final ProxyListener listener;
  private final AtomicLong roundTrips = new AtomicLong();
  private final AtomicLong responseBytes = new AtomicLong();
  private volatile Duration delay;

  /** Starts a proxy for the server of this URL. */
  public DelayProxy(String serverUrl, Duration delay) {
    this.delay = delay;
    listener = new ProxyListener(serverUrl);
    listener.serve(Thread.ofPlatform().daemon(), this::relay);
  }

  /** Returns the server's URL, with this proxy's port. */
  public String url() {
    return listener.url;
  }

  public int port() {
    return listener.port();
  }

  public void setDelay(Duration delay) {
    this.delay = delay;
  }

  /** Returns the number of round trips so far. Pipelined requests count as one. */
  public long roundTrips() {
    return roundTrips.get();
  }

  public long responseBytes() {
    return responseBytes.get();
  }

  private void relay(SocketChannel client) {
    try (client;
        SocketChannel server = SocketChannel.open(listener.server)) {
      var hasResponded = new AtomicBoolean(true);
      Thread.ofPlatform()
          .daemon()
          .start(
              () ->
                  copy(
                      server,
                      client,
                      count -> {
                        hasResponded.set(true);
                        responseBytes.addAndGet(count);
                      }));
      copy(
          client,
          server,
          _ -> {
            if (hasResponded.getAndSet(false)) {
              roundTrips.incrementAndGet();
              LockSupport.parkNanos(delay.toNanos());
            }
          });
    } catch (IOException _) {
      // The server is down, so the client's connection is closed.
    }
  }

  private static void copy(SocketChannel from, SocketChannel to, IntConsumer beforeForwarding) {
    try (from;
        to;
        var arena = Arena.ofConfined()) {
      to.setOption(StandardSocketOptions.TCP_NODELAY, true);
      ByteBuffer buffer = arena.allocate(256 << 10).asByteBuffer();
      while (from.read(buffer.clear()) > 0) {
        beforeForwarding.accept(buffer.position());
        to.write(buffer.flip());
      }
    } catch (IOException _) {
      // One side has closed its connection, and the other side's is now closed too.
    }
  }

  @Override
  public void close() {
    listener.close();
  }
}
