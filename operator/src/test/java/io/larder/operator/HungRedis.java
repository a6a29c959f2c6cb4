package io.larder.operator;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/** A server whose replies never end, so that its clients do not even time out. */
final class HungRedis implements AutoCloseable {
  private static final int BACKLOG = 200;

  private final List<Socket> connections = new CopyOnWriteArrayList<>();
  private final ServerSocket listener;
  private final Periodic keepAlive;

  HungRedis() throws IOException {
    listener = new ServerSocket(0, BACKLOG, InetAddress.getLoopbackAddress());
    listener.setSoTimeout(90_000);
    keepAlive =
        Environment.SYSTEM.every(
            "keep-alive",
            Duration.ofSeconds(1),
            () -> connections.forEach(HungRedis::prolongReply));
  }

  String url() {
    return "redis://127.0.0.1:" + listener.getLocalPort() + "/1";
  }

  void awaitConnections(int count) throws IOException {
    while (connections.size() < count) {
      connections.add(listener.accept());
    }
  }

  private static void prolongReply(Socket connection) {
    try {
      connection.getOutputStream().write('+');
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  @Override
  public void close() throws IOException {
    keepAlive.close();
    listener.close();
    for (Socket connection : connections) {
      connection.close();
    }
  }
}
