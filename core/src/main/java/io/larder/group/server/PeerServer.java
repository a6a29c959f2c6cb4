package io.larder.group.server;

import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.group.protocol.Handshake;
import io.larder.group.protocol.Network;
import io.larder.group.protocol.PeerConnection;
import io.larder.group.protocol.PeerProtocol;
import io.larder.group.protocol.PeerTls;
import io.larder.group.protocol.Watchdog;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.nio.channels.ClosedChannelException;
import java.time.Duration;
import java.util.Collections;
import java.util.Comparator;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Accepts connections from the group. Each has a thread, so that it can send by sendfile. */
public final class PeerServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(PeerServer.class);

  /** Their stacks are off the heap, so the number follows the memory budget. */
  public static final int MAX_CONNECTIONS =
      Math.clamp(Runtime.getRuntime().maxMemory() >> 17, 256, 2048);

  private static final Duration GREETING_TIMEOUT = Duration.ofSeconds(5);
  private static final Duration IDLE_TIMEOUT = Duration.ofSeconds(30);
  private static final Duration REASSURE_EVERY = Duration.ofMillis(100);

  /** What a client must prove that it knows and means. */
  public record Identity(
      String memberId, String volume, Supplier<Sensitive> secret, @Nullable PeerTls tls) {}

  private final Environment env;
  private final Network.Listener listener;
  private final Identity identity;
  private final RequestHandler service;
  private final Set<PeerSession> sessions = Collections.synchronizedSet(new LinkedHashSet<>());
  private final Watchdog watchdog;
  private final Periodic reassurer;

  public PeerServer(
      Environment env,
      Network network,
      InetSocketAddress address,
      Identity identity,
      RequestHandler service) {
    this.env = env;
    try {
      listener = network.listen(address, MAX_CONNECTIONS);
    } catch (IOException e) {
      throw LarderException.system(
          "listen on " + address.getHostString() + " port " + address.getPort(), e);
    }
    this.identity = identity;
    this.service = service;
    watchdog = new Watchdog(env);
    reassurer =
        env.every("group-reassure", REASSURE_EVERY, () -> allSessions().forEach(PeerServer::look));
  }

  private static void look(PeerSession session) {
    if (session.phase() == PeerSession.Phase.GREETING
        && session.age().compareTo(GREETING_TIMEOUT) > 0) {
      session.cut();
    }
    session.reassure();
  }

  /** Until this is called, connections wait in the backlog. */
  public void start() {
    env.startLoop("group-accept", this::accept);
  }

  private void accept() {
    while (true) {
      try {
        admit(listener.accept());
      } catch (ClosedChannelException e) {
        return;
      } catch (IOException e) {
        LOG.warn("cannot accept a peer: {}", LarderException.describe(e));
        env.sleep(Duration.ofSeconds(1));
      }
    }
  }

  private void admit(Network.Connection connection) {
    var link = new PeerConnection(connection.channel(), watchdog, GREETING_TIMEOUT);
    if (sessions.size() < MAX_CONNECTIONS || makeRoom()) {
      var session = new PeerSession(env, link);
      sessions.add(session);
      try {
        env.start("group-serve", () -> serve(connection, link, session));
        return;
      } catch (OutOfMemoryError noThread) { // As at a container's limit on processes.
        LOG.warn("cannot serve another peer: {}", noThread.getMessage());
        sessions.remove(session);
      }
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

  private List<PeerSession> allSessions() {
    return List.copyOf(sessions);
  }

  private List<PeerSession> inPhase(PeerSession.Phase phase) {
    return allSessions().stream().filter(session -> session.phase() == phase).toList();
  }

  private void serve(Network.Connection connection, PeerConnection link, PeerSession session) {
    try (link) {

      PeerTls tls = identity.tls();
      if (tls != null) {
        link.secure(tls.over(connection.socket(), false));
      }
      link.setAgreed(
          new Handshake(
                  link,
                  PeerProtocol.CURRENT,
                  identity.secret().get(),
                  identity.memberId(),
                  identity.volume())
              .asMember());
      link.setTimeout(IDLE_TIMEOUT);
      session.serve(service);
    } catch (IOException e) {
      LOG.debug("a peer's connection ended: {}", LarderException.describe(e));
    } finally {
      sessions.remove(session);
    }
  }

  public int port() {
    return listener.port();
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
