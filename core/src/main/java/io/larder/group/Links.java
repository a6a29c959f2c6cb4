package io.larder.group;

import io.larder.base.Sensitive;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.ProtocolException;
import java.net.SocketTimeoutException;
import java.net.StandardSocketOptions;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.Deque;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/** A client's connections to one member at one address. */
final class Links implements AutoCloseable {
  private static final int MAX_IDLE = 32;

  /** Less than the member's own patience with an idle connection. */
  private static final Duration IDLE_LIFE = Duration.ofSeconds(20);

  /** What a client brings to every connection. */
  record Terms(
      String volume,
      Supplier<Sensitive> secret,
      Duration patience,
      boolean needsTls,
      Watchdog watchdog) {}

  /** It must leave the link between two answers, or throw. */
  interface Exchange {
    Answer over(Link link) throws IOException;
  }

  private record Idle(Link link, long sinceNanos) {}

  private final Member member;
  private final Terms terms;
  private final Deque<Idle> idle = new ArrayDeque<>();
  private @Nullable Tls tls;
  private boolean closed;

  Links(Member member, Terms terms) {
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
      SocketChannel channel = SocketChannel.open();
      return finish(
          new Link(channel, terms.watchdog(), terms.patience()),
          call,
          link -> {
            open(channel, link);
            return exchange.over(link);
          });
    } catch (Handshake.BusyException _) {
      return Answer.of(Answer.BUSY);
    } finally {
      terms.watchdog().forget(call);
    }
  }

  private void open(SocketChannel channel, Link link) throws IOException {
    if (terms.needsTls() && member.certificate().isEmpty()) {
      throw new ProtocolException("it serves without TLS, and group-tls is set");
    }
    channel.setOption(StandardSocketOptions.TCP_NODELAY, true);
    channel
        .socket()
        .connect(
            new InetSocketAddress(member.host(), member.port()), (int) terms.patience().toMillis());
    if (!member.certificate().isEmpty()) {
      link.secure(tls().over(channel, true));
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
      idle.addFirst(new Idle(link, System.nanoTime()));
    }
  }

  void closeUnused() {
    closeIdle(IDLE_LIFE);
  }

  private synchronized void closeIdle(Duration age) {
    while (!idle.isEmpty() && System.nanoTime() - idle.getLast().sinceNanos() >= age.toNanos()) {
      idle.removeLast().link().close();
    }
  }

  @Override
  public synchronized void close() {
    closed = true;
    closeIdle(Duration.ZERO);
  }
}
