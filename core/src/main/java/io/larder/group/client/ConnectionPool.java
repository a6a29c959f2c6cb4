package io.larder.group.client;

import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.group.membership.Member;
import io.larder.group.protocol.Handshake;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerProtocol;
import io.larder.group.protocol.PeerResponse;
import io.larder.group.protocol.PeerResponse.Status;
import io.larder.group.protocol.PeerTls;
import io.larder.group.protocol.Watchdog;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ProtocolException;
import java.net.SocketTimeoutException;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * A client's pool of connections to one member at one address. A connection carries one request at
 * a time, and a new one is opened whenever none is idle.
 */
public final class ConnectionPool implements AutoCloseable {
  private static final int MAX_IDLE = 32;

  /**
   * Shorter than the member's own idle timeout, so that the client normally closes a connection
   * first.
   */
  private static final Duration IDLE_TIMEOUT = Duration.ofSeconds(20);

  /**
   * The settings that all of a client's connections share.
   *
   * @param timeout the limit for connecting, and for each read and write
   * @param requiresTls whether to refuse members that serve without TLS
   */
  public record Config(
      Network network,
      String volume,
      Supplier<Sensitive> secret,
      Duration timeout,
      boolean requiresTls,
      Watchdog watchdog) {}

  /**
   * A request and its response. It must read the whole response or throw, because the connection is
   * reused if it returns.
   */
  public interface Exchange {
    PeerResponse run(PeerConnection connection) throws IOException;
  }

  private record IdleConnection(PeerConnection connection, long sinceNanos) {}

  private final Environment env;
  private final Member member;
  private final Config config;
  private final Deque<IdleConnection> idle = new ArrayDeque<>();
  private @Nullable PeerTls tls;
  private boolean closed;

  public ConnectionPool(Environment env, Member member, Config config) {
    this.env = env;
    this.member = member;
    this.config = config;
  }

  /**
   * Runs the exchange on an idle connection or a new one. The exchange runs a second time if the
   * idle connection turns out to be closed.
   */
  public PeerResponse execute(PeerCall call, Exchange exchange) throws IOException {
    config.watchdog().register(call);
    try {
      PeerConnection reused = takeIdle();
      if (reused != null) {
        try {
          return runAndRelease(reused, call, exchange);
        } catch (IOException e) {
          if (e instanceof SocketTimeoutException || call.isCancelled()) {
            throw e;
          }
          // A member closes idle connections when it has too many, so the other pooled ones are
          // probably closed too. Discard them, and retry on a new connection.
          closeIdle(Duration.ZERO);
        }
      }
      Network.Connection transport = config.network().open();
      return runAndRelease(
          new PeerConnection(transport.channel(), config.watchdog(), config.timeout()),
          call,
          connection -> {
            connect(transport, connection);
            return exchange.run(connection);
          });
    } catch (Handshake.BusyException _) {
      return PeerResponse.of(Status.BUSY);
    } finally {
      config.watchdog().unregister(call);
    }
  }

  private void connect(Network.Connection transport, PeerConnection connection) throws IOException {
    if (config.requiresTls() && member.certificate().isEmpty()) {
      throw new ProtocolException("it serves without TLS, and group-tls is set");
    }
    transport.connect(new InetSocketAddress(member.host(), member.port()), config.timeout());
    if (!member.certificate().isEmpty()) {
      connection.startTls(tls().wrap(transport.socket(), true));
    }
    connection.setProtocol(
        new Handshake(
                connection,
                PeerProtocol.CURRENT,
                config.secret().get(),
                member.id(),
                config.volume())
            .asClient());
  }

  private synchronized PeerTls tls() {
    if (tls == null) {
      tls = PeerTls.forClient(member.certificate());
    }
    return tls;
  }

  private PeerResponse runAndRelease(PeerConnection connection, PeerCall call, Exchange exchange)
      throws IOException {
    try {
      call.setConnection(connection);
      PeerResponse response = exchange.run(connection);
      call.setConnection(null);
      release(connection);
      return response;
    } catch (IOException | RuntimeException e) {
      connection.close();
      throw e;
    }
  }

  private synchronized @Nullable PeerConnection takeIdle() {
    return idle.isEmpty() ? null : idle.removeFirst().connection();
  }

  private synchronized void release(PeerConnection connection) {
    if (closed || idle.size() == MAX_IDLE) {
      connection.close();
    } else {
      idle.addFirst(new IdleConnection(connection, env.nanoTime()));
    }
  }

  void closeExpired() {
    closeIdle(IDLE_TIMEOUT);
  }

  private synchronized void closeIdle(Duration minIdleTime) {
    while (!idle.isEmpty()
        && env.nanoTime() - idle.getLast().sinceNanos() >= minIdleTime.toNanos()) {
      idle.removeLast().connection().close();
    }
  }

  @Override
  public synchronized void close() {
    closed = true;
    closeIdle(Duration.ZERO);
  }
}
