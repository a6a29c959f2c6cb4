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

/** A TCP relay to a real server, which can hold, cut or deafen what clients send. */
public final class FaultProxy implements AutoCloseable {
  /** What becomes of a piece that a client has sent. */
  public enum Fate {
    PASS,
    /** It waits, and the rule is asked again. */
    HOLD,
    /** The connection ends before the server sees it. */
    CUT,
    /** The server gets it, and the connection ends in place of the reply. */
    LOSE_REPLY,
    /** The server gets it, and the client waits for the reply for ever. */
    WITHHOLD_REPLY
  }

  private final ProxyListener listener;
  private final Set<Socket> sockets = ConcurrentHashMap.newKeySet();
  private volatile InetSocketAddress target;
  private volatile Function<String, Fate> rule = _ -> Fate.PASS;

  /** Stands before the server of this URL. */
  public FaultProxy(String serverUrl) {
    listener = new ProxyListener(serverUrl);
    target = listener.server;
    listener.serve(Thread.ofVirtual(), client -> relay(client.socket()));
  }

  /** The same URL, through this relay. */
  public String url() {
    return listener.url;
  }

  /** The rule sees each piece as Latin-1 text. A request's start is at the start of one. */
  public void setRule(Function<String, Fate> rule) {
    this.rule = rule;
  }

  /** New connections go to the server of this URL, and old ones stay where they are. */
  public void leadTo(String serverUrl) {
    URI server = URI.create(serverUrl);
    target = new InetSocketAddress(server.getHost(), server.getPort());
  }

  public void onPut(Fate fate) {
    setRule(sent -> sent.startsWith("PUT /") ? fate : Fate.PASS);
  }

  private void relay(Socket client) {
    sockets.add(client);
    try (client;
        var server = new Socket(target.getAddress(), target.getPort())) {
      client.setTcpNoDelay(true);
      server.setTcpNoDelay(true);
      var last = new AtomicReference<>(Fate.PASS);
      Thread.startVirtualThread(() -> relayReplies(server, client, last));
      byte[] piece = new byte[64 << 10];
      for (int count = client.getInputStream().read(piece);
          count > 0;
          count = client.getInputStream().read(piece)) {
        String text = new String(piece, 0, count, ISO_8859_1);
        for (last.set(rule.apply(text));
            last.get() == Fate.HOLD && listener.isOpen();
            last.set(rule.apply(text))) {
          LockSupport.parkNanos(Duration.ofMillis(10).toNanos());
        }
        if (last.get() == Fate.CUT || !listener.isOpen()) {
          return;
        }
        server.getOutputStream().write(piece, 0, count);
      }
    } catch (IOException _) {
      // One side has gone, and so does the other.
    } finally {
      sockets.remove(client);
    }
  }

  private static void relayReplies(Socket server, Socket client, AtomicReference<Fate> last) {
    byte[] piece = new byte[64 << 10];
    try {
      try {
        for (int count = server.getInputStream().read(piece);
            count > 0 && last.get() != Fate.LOSE_REPLY;
            count = server.getInputStream().read(piece)) {
          if (last.get() != Fate.WITHHOLD_REPLY) {
            client.getOutputStream().write(piece, 0, count);
          }
        }
      } finally {
        // Some servers hang up after each reply, and the client must not hear that either.
        if (last.get() != Fate.WITHHOLD_REPLY) {
          client.close();
        }
      }
    } catch (IOException _) {
      // As above.
    }
  }

  /** Ends the connections that there are, with whatever they are holding. */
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
