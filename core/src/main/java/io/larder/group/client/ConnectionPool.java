package io.larder.group.client;

import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.group.membership.Member;
import io.larder.group.protocol.Handshake;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerProtocol;
import io.larder.group.protocol.PeerResponse;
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

/** A client's connections to one member at one address. */
public final class ConnectionPool implements AutoCloseable {
  private static final int MAX_IDLE = 32;

  /** Less than the member's own timeout for an idle connection. */
  private static final Duration IDLE_LIFE = Duration.ofSeconds(20);

  /** What a client brings to every connection. */
  public record Terms(
      Network network,
      String volume,
      Supplier<Sensitive> secret,
      Duration timeout,
      boolean needsTls,
      Watchdog watchdog) {}

  /** It must leave the link between two answers, or throw. */
  public interface Exchange {
    PeerResponse over(PeerConnection link) throws IOException;
  }

  private record Idle(PeerConnection link, long sinceNanos) {}

  private final Environment env;
  private final Member member;
  private final Terms terms;
  private final Deque<Idle> idle = new ArrayDeque<>();
  private @Nullable PeerTls tls;
  private boolean closed;

  public ConnectionPool(Environment env, Member member, Terms terms) {
    this.env = env;
    this.member = member;
    this.terms = terms;
  }

  public PeerResponse call(PeerCall call, Exchange exchange) throws IOException {
    terms.watchdog().watch(call);
    try {
      PeerConnection reused = takeIdle();
      if (reused != null) {
        try {
          return finish(reused, call, exchange);
        } catch (IOException e) {
          if (e instanceof SocketTimeoutException || call.isCut()) {
            throw e;
          }
          closeIdle(Duration.ZERO); // The member closes idle ones when it is short of room.
        }
      }
      Network.Connection connection = terms.network().open();
      return finish(
          new PeerConnection(connection.channel(), terms.watchdog(), terms.timeout()),
          call,
          link -> {
            open(connection, link);
            return exchange.over(link);
          });
    } catch (Handshake.BusyException _) {
      return PeerResponse.of(PeerResponse.BUSY);
    } finally {
      terms.watchdog().forget(call);
    }
  }

  private void open(Network.Connection connection, PeerConnection link) throws IOException {
    if (terms.needsTls() && member.certificate().isEmpty()) {
      throw new ProtocolException("it serves without TLS, and group-tls is set");
    }
    connection.connect(new InetSocketAddress(member.host(), member.port()), terms.timeout());
    if (!member.certificate().isEmpty()) {
      link.secure(tls().over(connection.socket(), true));
    }
    link.setAgreed(
        new Handshake(link, PeerProtocol.CURRENT, terms.secret().get(), member.id(), terms.volume())
            .asClient());
  }

  private synchronized PeerTls tls() {
    if (tls == null) {
      tls = PeerTls.towards(member);
    }
    return tls;
  }

  private PeerResponse finish(PeerConnection link, PeerCall call, Exchange exchange)
      throws IOException {
    try {
      call.use(link);
      PeerResponse answer = exchange.over(link);
      call.use(null);
      keep(link);
      return answer;
    } catch (IOException | RuntimeException e) {
      link.close();
      throw e;
    }
  }

  private synchronized @Nullable PeerConnection takeIdle() {
    return idle.isEmpty() ? null : idle.removeFirst().link();
  }

  private synchronized void keep(PeerConnection link) {
    if (closed || idle.size() == MAX_IDLE) {
      link.close();
    } else {
      idle.addFirst(new Idle(link, env.nanoTime()));
    }
  }

  void closeUnused() {
    closeIdle(IDLE_LIFE);
  }

  private synchronized void closeIdle(Duration age) {
    while (!idle.isEmpty() && env.nanoTime() - idle.getLast().sinceNanos() >= age.toNanos()) {
      idle.removeLast().link().close();
    }
  }

  @Override
  public synchronized void close() {
    closed = true;
    closeIdle(Duration.ZERO);
  }
}
