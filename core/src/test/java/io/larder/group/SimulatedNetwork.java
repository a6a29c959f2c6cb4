package io.larder.group;

import io.larder.group.protocol.Network;
import io.larder.simulation.SimulatedProcess;
import io.larder.simulation.Simulator;
import java.io.IOException;
import java.net.BindException;
import java.net.ConnectException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.SocketException;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import java.nio.channels.ClosedByInterruptException;
import java.nio.channels.ClosedChannelException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.HashMap;
import java.util.HashSet;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Map;
import java.util.Queue;
import java.util.Set;
import java.util.concurrent.locks.LockSupport;

/**
 * Simulates TCP between the processes of a {@link Simulator}, each on its own host. As with a real
 * kernel, a frozen process still accepts connections, a dead process's connections are closed, and
 * a partition delays data until it heals. Send buffers have no limit, so a write never blocks.
 */
final class SimulatedNetwork {
  private static final Duration LATENCY = Duration.ofNanos(100_000);
  private static final long BYTES_PER_SECOND = 1_000_000_000;

  private final Simulator simulator;
  private final Map<InetSocketAddress, ListeningPort> ports = new HashMap<>();
  private final Set<Set<Host>> partitions = new HashSet<>();
  private final Set<Thread> blockedByPartition = new LinkedHashSet<>();
  private int hostCount;

  SimulatedNetwork(Simulator simulator) {
    this.simulator = simulator;
  }

  Host addHost(SimulatedProcess process) {
    hostCount++;
    return new Host(
        process, InetAddress.ofLiteral("10.0." + hostCount / 256 + "." + hostCount % 256));
  }

  void partition(Host one, Host other) {
    partitions.add(Set.of(one, other));
  }

  void heal(Host one, Host other) {
    partitions.remove(Set.of(one, other));
    blockedByPartition.forEach(LockSupport::unpark);
    blockedByPartition.clear();
  }

  private boolean isPartitioned(Host one, Host other) {
    return !one.equals(other) && partitions.contains(Set.of(one, other));
  }

  private long now() {
    return simulator.elapsed().toNanos();
  }

  /** One process's view of the network. */
  final class Host implements Network {
    final InetAddress address;

    /** Extra latency for everything that this host sends. */
    Duration delay = Duration.ZERO;

    /** The rate at which each of this host's connections sends. */
    long bytesPerSecond = BYTES_PER_SECOND;

    /**
     * While this is set, new connections to this host are refused, and writes on existing ones
     * fail.
     */
    boolean refusesConnections;

    /**
     * The number of coming {@code accept} calls that fail, as they do when file descriptors run
     * out.
     */
    int acceptsToFail;

    private final SimulatedProcess process;
    private final Set<Endpoint> endpoints = new LinkedHashSet<>();
    private int nextPort = 40_000;

    private Host(SimulatedProcess process, InetAddress address) {
      this.process = process;
      this.address = address;
      process.atDeath(
          () -> {
            ports.values().removeIf(port -> port.host.equals(this));
            List.copyOf(endpoints).forEach(Endpoint::close);
          });
    }

    void resetRate() {
      bytesPerSecond = BYTES_PER_SECOND;
    }

    @Override
    public Connection open() {
      return new Endpoint(this);
    }

    @Override
    public Listener listen(InetSocketAddress at, int backlog) throws IOException {
      var port =
          new ListeningPort(
              this, new InetSocketAddress(address, at.getPort() == 0 ? nextPort++ : at.getPort()));
      if (ports.putIfAbsent(port.address, port) != null) {
        throw new BindException("Address already in use");
      }
      return port;
    }
  }

  private final class ListeningPort implements Network.Listener {
    final Host host;
    final InetSocketAddress address;
    final Queue<Endpoint> backlog = new ArrayDeque<>();
    Thread acceptor;

    ListeningPort(Host host, InetSocketAddress address) {
      this.host = host;
      this.address = address;
    }

    @Override
    public Network.Connection accept() throws IOException {
      acceptor = Thread.currentThread();
      while (backlog.isEmpty()) {
        if (!equals(ports.get(address))) {
          throw new ClosedChannelException();
        }
        LockSupport.park(this);
      }
      if (host.acceptsToFail > 0) {
        host.acceptsToFail--;
        throw new IOException("Too many open files");
      }
      return backlog.remove();
    }

    @Override
    public int port() {
      return address.getPort();
    }

    @Override
    public void close() {
      ports.remove(address, this);
      backlog.forEach(Endpoint::close);
      backlog.clear();
      LockSupport.unpark(acceptor);
    }
  }

  /** Data in transit. An empty segment marks the end of the stream. */
  private record Segment(long arrivalNanos, ByteBuffer bytes) {}

  private final class Endpoint implements Network.Connection, ByteChannel {
    final Host host;
    final Queue<Segment> incoming = new ArrayDeque<>();
    Endpoint other;
    Thread waiter;
    long sendingUntilNanos;
    boolean isOpen = true;

    Endpoint(Host host) {
      this.host = host;
      host.endpoints.add(this);
    }

    @Override
    public void connect(InetSocketAddress address, Duration timeout) throws IOException {
      long deadline = now() + timeout.toNanos();
      waitUntil(now() + LATENCY.multipliedBy(2).toNanos());
      ListeningPort port = ports.get(address);
      while (port != null && isPartitioned(host, port.host)) {
        if (now() >= deadline) {
          throw new SocketTimeoutException("Connect timed out");
        }
        waitUntil(
            Math.min(deadline, now() + Duration.ofSeconds(1).toNanos())); // TCP resends the SYN.
        port = ports.get(address);
      }
      if (port == null || port.host.refusesConnections) {
        throw new ConnectException("Connection refused");
      }
      other = new Endpoint(port.host);
      other.other = this;
      port.backlog.add(other);
      LockSupport.unpark(port.acceptor);
    }

    private void waitUntil(long nanos) throws IOException {
      while (now() < nanos) {
        waiter = Thread.currentThread();
        host.process.park(Duration.ofNanos(nanos - now()));
        waiter = null;
        checkOpen();
      }
    }

    private void checkOpen() throws IOException {
      if (Thread.currentThread().isInterrupted()) {
        close();
        throw new ClosedByInterruptException();
      } else if (!isOpen) {
        throw new ClosedChannelException();
      }
    }

    @Override
    public int read(ByteBuffer into) throws IOException {
      while (true) {
        checkOpen();
        Segment next = incoming.peek();
        if (next == null || isPartitioned(host, other.host)) {
          waiter = Thread.currentThread();
          if (next != null) {
            blockedByPartition.add(waiter);
          }
          LockSupport.park(this);
          blockedByPartition.remove(waiter);
          waiter = null;
        } else if (next.arrivalNanos() > now()) {
          waitUntil(next.arrivalNanos());
        } else {
          return take(next.bytes(), into);
        }
      }
    }

    private int take(ByteBuffer from, ByteBuffer into) {
      if (from.capacity() == 0) {
        return -1;
      }
      int count = Math.min(from.remaining(), into.remaining());
      into.put(from.slice(from.position(), count));
      if (!from.position(from.position() + count).hasRemaining()) {
        incoming.remove();
      }
      return count;
    }

    @Override
    public int write(ByteBuffer from) throws IOException {
      checkOpen();
      if (other.host.refusesConnections && !isPartitioned(host, other.host)) {
        throw new SocketException("Connection reset");
      }
      byte[] bytes = new byte[Math.min(from.remaining(), 64 << 10)];
      from.get(bytes);
      if (bytes.length > 0) {
        send(ByteBuffer.wrap(bytes));
      }
      return bytes.length;
    }

    private void send(ByteBuffer bytes) {
      sendingUntilNanos =
          Math.max(now(), sendingUntilNanos)
              + bytes.remaining() * 1_000_000_000L / host.bytesPerSecond;
      long latency = LATENCY.toNanos() + simulator.random().nextLong(LATENCY.toNanos());
      other.incoming.add(new Segment(sendingUntilNanos + latency + host.delay.toNanos(), bytes));
      LockSupport.unpark(other.waiter);
    }

    @Override
    public ByteChannel channel() {
      return this;
    }

    @Override
    public Socket socket() throws IOException {
      throw new SocketException("the simulated network has no TLS");
    }

    @Override
    public boolean isOpen() {
      return isOpen;
    }

    @Override
    public void close() {
      if (isOpen && other != null) {
        send(ByteBuffer.allocate(0));
      }
      isOpen = false;
      host.endpoints.remove(this);
      LockSupport.unpark(waiter);
    }
  }
}
