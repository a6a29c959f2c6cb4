package io.larder.group;

import io.larder.base.Environment;
import io.larder.base.Sensitive;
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
final class Links implements AutoCloseable {
  private static final int MAX_IDLE = 32;

  /** Less than the member's own timeout for an idle connection. */
  private static final Duration IDLE_LIFE = Duration.ofSeconds(20);

  /** What a client brings to every connection. */
  record Terms(
      Network network,
      String volume,
      Supplier<Sensitive> secret,
      Duration timeout,
      boolean needsTls,
      Watchdog watchdog) {}

  /** It must leave the link between two answers, or throw. */
  interface Exchange {
    Answer over(Link link) throws IOException;
  }

  private record Idle(Link link, long sinceNanos) {}

  private final Environment env;
  private final Member member;
  private final Terms terms;
  private final Deque<Idle> idle = new ArrayDeque<>();
  private @Nullable Tls tls;
  private boolean closed;

  Links(Environment env, Member member, Terms terms) {
    this.env = env;
    this.member = member;
    this.terms = terms;
  }

  Answer call(Call call, Exchange exchange) throws IOException {
    terms.watchdog().watch(call);
    try {
      Link reused = takeIdle();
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
          new Link(connection.channel(), terms.watchdog(), terms.timeout()),
          call,
          link -> {
            open(connection, link);
            return exchange.over(link);
          });
    } catch (Handshake.BusyException _) {
      return Answer.of(Answer.BUSY);
    } finally {
      terms.watchdog().forget(call);
    }
  }

  private void open(Network.Connection connection, Link link) throws IOException {
    if (terms.needsTls() && member.certificate().isEmpty()) {
      throw new ProtocolException("it serves without TLS, and group-tls is set");
    }
    connection.connect(new InetSocketAddress(member.host(), member.port()), terms.timeout());
    if (!member.certificate().isEmpty()) {
      link.secure(tls().over(connection.socket(), true));
    }
    link.setAgreed(
        new Handshake(link, Protocol.CURRENT, terms.secret().get(), member.id(), terms.volume())
            .asClient());
  }

  private synchronized Tls tls() {
    if (tls == null) {
      tls = Tls.towards(member);
    }
    return tls;
  }

  private Answer finish(Link link, Call call, Exchange exchange) throws IOException {
    try {
      call.use(link);
      Answer answer = exchange.over(link);
      call.use(null);
      keep(link);
      return answer;
    } catch (IOException | RuntimeException e) {
      link.close();
      throw e;
    }
  }

  private synchronized @Nullable Link takeIdle() {
    return idle.isEmpty() ? null : idle.removeFirst().link();
  }

  private synchronized void keep(Link link) {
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
