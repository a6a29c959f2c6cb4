package io.larder.testkit;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.URI;
import java.time.Duration;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicReference;
import java.util.concurrent.locks.LockSupport;
import java.util.function.Function;

/**
 * A TCP proxy for a real server that injects network faults. A rule decides, for each piece of data
 * that a client sends, whether to forward it, hold it, cut the connection or drop the reply.
 */
public final class FaultProxy implements AutoCloseable {
  /** What the proxy does with a piece of data that a client has sent. */
  public enum Action {
    PASS,
    /** Holds the data, and keeps asking the rule until it gives another action. */
    HOLD,
    /** Closes the connection before the server gets the data. */
    CUT,
    /** Forwards the data, and closes the connection when the server replies. */
    LOSE_REPLY,
    /**
     * Forwards the data, and discards the reply. The connection stays open, so the client keeps
     * waiting.
     */
    WITHHOLD_REPLY
  }

  private final ProxyListener listener;
  private final Set<Socket> sockets = ConcurrentHashMap.newKeySet();
  private volatile InetSocketAddress target;
  private volatile Function<String, Action> rule = _ -> Action.PASS;

  /** Starts a proxy for the server of this URL. */
  public FaultProxy(String serverUrl) {
    listener = new ProxyListener(serverUrl);
    target = listener.server;
    listener.serve(Thread.ofVirtual(), client -> relay(client.socket()));
  }

  /** Returns the server's URL, with this proxy's port. */
  public String url() {
    return listener.url;
  }

  /**
   * Sets the rule, which gets each piece of data as Latin-1 text. A request always starts at the
   * start of a piece.
   */
  public void setRule(Function<String, Action> rule) {
    this.rule = rule;
  }

  /** Sends new connections to the server of this URL. Existing connections are not affected. */
  public void redirectTo(String serverUrl) {
    URI server = URI.create(serverUrl);
    target = new InetSocketAddress(server.getHost(), server.getPort());
  }

  /** Sets a rule that applies this action to HTTP PUT requests, and forwards everything else. */
  public void onPut(Action action) {
    setRule(sent -> sent.startsWith("PUT /") ? action : Action.PASS);
  }

  private void relay(Socket client) {
    sockets.add(client);
    try (client;
        var server = new Socket(target.getAddress(), target.getPort())) {
      client.setTcpNoDelay(true);
      server.setTcpNoDelay(true);
      var lastAction = new AtomicReference<>(Action.PASS);
      Thread.startVirtualThread(() -> relayReplies(server, client, lastAction));
      byte[] piece = new byte[64 << 10];
      for (int count = client.getInputStream().read(piece);
          count > 0;
          count = client.getInputStream().read(piece)) {
        String text = new String(piece, 0, count, ISO_8859_1);
        for (lastAction.set(rule.apply(text));
            lastAction.get() == Action.HOLD && listener.isOpen();
            lastAction.set(rule.apply(text))) {
          LockSupport.parkNanos(Duration.ofMillis(10).toNanos());
        }
        if (lastAction.get() == Action.CUT || !listener.isOpen()) {
          return;
        }
        server.getOutputStream().write(piece, 0, count);
      }
    } catch (IOException _) {
      // One side has closed its connection, and the other side's is now closed too.
    } finally {
      sockets.remove(client);
    }
  }

  private static void relayReplies(
      Socket server, Socket client, AtomicReference<Action> lastAction) {
    byte[] piece = new byte[64 << 10];
    try {
      try {
        for (int count = server.getInputStream().read(piece);
            count > 0 && lastAction.get() != Action.LOSE_REPLY;
            count = server.getInputStream().read(piece)) {
          if (lastAction.get() != Action.WITHHOLD_REPLY) {
            client.getOutputStream().write(piece, 0, count);
          }
        }
      } finally {
        // Some servers close the connection after each reply. If the reply is withheld, the client
        // must not see that either.
        if (lastAction.get() != Action.WITHHOLD_REPLY) {
          client.close();
        }
      }
    } catch (IOException _) {
      // One side has closed its connection.
    }
  }

  /** Closes all current connections, and discards any data that they hold. */
  public void cutAll() {
    for (Socket socket : sockets) {
      try {
        socket.close();
      } catch (IOException e) {
        throw new UncheckedIOException(e);
      }
    }
  }

  @Override
  public void close() {
    listener.close();
    cutAll();
  }
}
