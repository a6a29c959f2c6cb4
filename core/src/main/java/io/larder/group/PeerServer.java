package io.larder.group;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.Threads;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.StandardSocketOptions;
import java.nio.channels.ClosedChannelException;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.time.Duration;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Accepts connections from the group. Each has a thread, so that it can send by sendfile. */
final class PeerServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(PeerServer.class);

  /** Their stacks are off the heap, so the number follows the memory budget. */
  static final int MAX_CONNECTIONS = Math.clamp(Runtime.getRuntime().maxMemory() >> 17, 256, 2048);

  private static final Duration GREETING_PATIENCE = Duration.ofSeconds(5);
  private static final Duration IDLE_PATIENCE = Duration.ofSeconds(30);
  private static final Duration REASSURE_EVERY = Duration.ofMillis(100);

  /** What a client must prove that it knows and means. */
  record Identity(String memberId, String volume, Supplier<Sensitive> secret, @Nullable Tls tls) {}

  private final ServerSocketChannel listener;
  private final Identity identity;
  private final Service service;
  private final Set<PeerSession> sessions = ConcurrentHashMap.newKeySet();
  private final Watchdog watchdog;
  private final Threads.Periodic reassurer;

  PeerServer(InetSocketAddress address, Identity identity, Service service) {
    try {
      listener =
          ServerSocketChannel.open()
              .setOption(StandardSocketOptions.SO_REUSEADDR, true)
              .bind(address, MAX_CONNECTIONS);
    } catch (IOException e) {
      throw LarderException.system(
          "listen on " + address.getHostString() + " port " + address.getPort(), e);
    }
    this.identity = identity;
    this.service = service;
    watchdog = new Watchdog();
    reassurer =
        Threads.every("group-reassure", REASSURE_EVERY, () -> sessions.forEach(PeerServer::look));
  }

  private static void look(PeerSession session) {
    if (session.phase() == PeerSession.Phase.GREETING
        && session.age().compareTo(GREETING_PATIENCE) > 0) {
      session.cut();
    }
    session.reassure();
  }

  /** Until this is called, connections wait in the backlog. */
  void start() {
    Threads.start("group-accept", this::accept);
  }

  private void accept() {
    while (listener.isOpen()) {
      try {
        admit(listener.accept());
      } catch (ClosedChannelException e) {
        return;
      } catch (IOException e) {
        LOG.warn("cannot accept a peer: {}", LarderException.describe(e));
        Threads.sleep(Duration.ofSeconds(1));
      }
    }
  }

  private void admit(SocketChannel channel) {
    var link = new Link(channel, watchdog, GREETING_PATIENCE);
    if (sessions.size() < MAX_CONNECTIONS || makeRoom()) {
      var session = new PeerSession(link);
      sessions.add(session);
      Threads.start("group-serve", () -> serve(channel, link, session));
      return;
    }
    service.countRefusal();
    try (link) {
      Handshake.refuse(link);
    } catch (IOException e) {
      LOG.debug("cannot tell a peer to come back: {}", LarderException.describe(e));
    }
  }

  /**
   * Strangers lose their places first if they hold many, so they cannot crowd out those who know
   * the secret.
   */
  private boolean makeRoom() {
    List<PeerSession> greeting = inPhase(PeerSession.Phase.GREETING);
    Optional<PeerSession> oldest =
        (greeting.size() > MAX_CONNECTIONS / 4 ? greeting : inPhase(PeerSession.Phase.IDLE))
            .stream().max(Comparator.comparing(PeerSession::age));
    oldest.ifPresent(
        session -> {
          sessions.remove(session);
          session.cut();
        });
    return oldest.isPresent();
  }

  private List<PeerSession> inPhase(PeerSession.Phase phase) {
    return sessions.stream().filter(session -> session.phase() == phase).toList();
  }

  private void serve(SocketChannel channel, Link link, PeerSession session) {
    try (link) {
      channel.setOption(StandardSocketOptions.TCP_NODELAY, true);
      Tls tls = identity.tls();
      if (tls != null) {
        link.secure(tls.over(channel, false));
      }
      link.setAgreed(
          new Handshake(
                  link,
                  Protocol.CURRENT,
                  identity.secret().get(),
                  identity.memberId(),
                  identity.volume())
              .asMember());
      link.setPatience(IDLE_PATIENCE);
      session.serve(service);
    } catch (IOException e) {
      LOG.debug("a peer's connection ended: {}", LarderException.describe(e));
    } finally {
      sessions.remove(session);
    }
  }

  int port() {
    return listener.socket().getLocalPort();
  }

  @Override
  public void close() {
    try {
      listener.close();
    } catch (IOException e) {
      LOG.debug("cannot close the listener", e);
    }
    reassurer.close();
    watchdog.close();
  }
}
