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

/**
 * Accepts connections from the group's clients. Each connection has its own thread, so that it can
 * send cached files with a blocking {@code sendfile}.
 */
public final class PeerServer implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(PeerServer.class);

  /**
   * Thread stacks use memory outside the heap, so the limit is scaled to the process's memory
   * budget: one connection for each 128 KiB of heap.
   */
  public static final int MAX_CONNECTIONS =
      Math.clamp(Runtime.getRuntime().maxMemory() >> 17, 256, 2048);

  private static final Duration HANDSHAKE_TIMEOUT = Duration.ofSeconds(5);
  private static final Duration IDLE_TIMEOUT = Duration.ofSeconds(30);
  private static final Duration KEEP_ALIVE_INTERVAL = Duration.ofMillis(100);

  /**
   * What the handshake checks: a client must name this member and volume, and prove that it knows
   * the secret.
   *
   * @param tls null if the member serves without TLS
   */
  public record Identity(
      String memberId, String volume, Supplier<Sensitive> secret, @Nullable PeerTls tls) {}

  private final Environment env;
  private final Network.Listener listener;
  private final Identity identity;
  private final RequestHandler handler;
  private final Set<PeerSession> sessions = Collections.synchronizedSet(new LinkedHashSet<>());
  private final Watchdog watchdog;
  private final Periodic keepAliveTimer;

  public PeerServer(
      Environment env,
      Network network,
      InetSocketAddress address,
      Identity identity,
      RequestHandler handler) {
    this.env = env;
    try {
      listener = network.listen(address, MAX_CONNECTIONS);
    } catch (IOException e) {
      throw LarderException.system(
          "listen on " + address.getHostString() + " port " + address.getPort(), e);
    }
    this.identity = identity;
    this.handler = handler;
    watchdog = new Watchdog(env);
    keepAliveTimer =
        env.every(
            "group-keep-alive",
            KEEP_ALIVE_INTERVAL,
            () -> allSessions().forEach(PeerServer::checkSession));
  }

  private static void checkSession(PeerSession session) {
    if (session.phase() == PeerSession.Phase.HANDSHAKE
        && session.timeInPhase().compareTo(HANDSHAKE_TIMEOUT) > 0) {
      session.cancel();
    }
    session.sendKeepAlive();
  }

  /** Starts accepting connections. Until then, they wait in the listen backlog. */
  public void start() {
    env.startLoop("group-accept", this::acceptLoop);
  }

  private void acceptLoop() {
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

  /**
   * Starts a thread for the connection. If that is not possible, tells the client that the member
   * is busy and closes the connection.
   */
  private void admit(Network.Connection accepted) {
    var connection = new PeerConnection(accepted.channel(), watchdog, HANDSHAKE_TIMEOUT);
    if (sessions.size() < MAX_CONNECTIONS || evictSession()) {
      var session = new PeerSession(env, connection);
      sessions.add(session);
      try {
        env.start("group-serve", () -> serve(accepted, connection, session));
        return;
      } catch (Error noThread) { // The JVM throws OutOfMemoryError at a pod's PID limit.
        LOG.warn("cannot serve another peer: {}", noThread.getMessage());
        sessions.remove(session);
      }
    }
    handler.countRefusal();
    try (connection) {
      Handshake.refuseAsBusy(connection);
    } catch (IOException e) {
      LOG.debug("cannot tell a peer that this member is busy: {}", LarderException.describe(e));
    }
  }

  /**
   * Closes one session to make way for a new connection, and returns whether it found one.
   *
   * <p>Normally this is the session that has been idle longest. But if many connections are still
   * in the handshake, the oldest of those is closed, so that unauthenticated connections cannot
   * crowd out real clients.
   */
  private boolean evictSession() {
    List<PeerSession> handshaking = inPhase(PeerSession.Phase.HANDSHAKE);
    Optional<PeerSession> oldest =
        (handshaking.size() > MAX_CONNECTIONS / 4 ? handshaking : inPhase(PeerSession.Phase.IDLE))
            .stream().max(Comparator.comparing(PeerSession::timeInPhase));
    oldest.ifPresent(
        session -> {
          sessions.remove(session);
          session.cancel();
        });
    return oldest.isPresent();
  }

  private List<PeerSession> allSessions() {
    return List.copyOf(sessions);
  }

  private List<PeerSession> inPhase(PeerSession.Phase phase) {
    return allSessions().stream().filter(session -> session.phase() == phase).toList();
  }

  private void serve(Network.Connection accepted, PeerConnection connection, PeerSession session) {
    try (connection) {
      PeerTls tls = identity.tls();
      if (tls != null) {
        connection.startTls(tls.wrap(accepted.socket(), false));
      }
      connection.setProtocol(
          new Handshake(
                  connection,
                  PeerProtocol.CURRENT,
                  identity.secret().get(),
                  identity.memberId(),
                  identity.volume())
              .asMember());
      connection.setTimeout(IDLE_TIMEOUT);
      session.serve(handler);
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
    keepAliveTimer.close();
    watchdog.close();
  }
}
