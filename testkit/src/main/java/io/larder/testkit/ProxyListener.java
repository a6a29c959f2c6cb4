package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.util.function.Consumer;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/**
 * The listening socket of a proxy. It binds a free port on the same address as the server that it
 * forwards to.
 */
final class ProxyListener implements AutoCloseable {
  private static final Pattern ADDRESS = Pattern.compile("([\\d.]+):(\\d+)(?=/)");

  final InetSocketAddress server;

  /** The server's URL, with this listener's port. */
  final String url;

  private final ServerSocketChannel channel;

  ProxyListener(String serverUrl) {
    Matcher address = ADDRESS.matcher(serverUrl);
    if (!address.find()) {
      throw new IllegalArgumentException("the URL has no address and port");
    }
    server =
        new InetSocketAddress(
            InetAddress.ofLiteral(address.group(1)), Integer.parseInt(address.group(2)));
    try {
      channel = ServerSocketChannel.open().bind(new InetSocketAddress(server.getAddress(), 0), 256);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    url = address.replaceFirst("$1:" + port());
  }

  int port() {
    return channel.socket().getLocalPort();
  }

  boolean isOpen() {
    return channel.isOpen();
  }

  /** Starts to accept connections, and serves each on a new thread from the builder. */
  void serve(Thread.Builder threads, Consumer<SocketChannel> handler) {
    Thread.ofPlatform()
        .daemon()
        .start(
            () -> {
              while (isOpen()) {
                try {
                  SocketChannel client = channel.accept();
                  threads.start(() -> handler.accept(client));
                } catch (IOException _) {
                  // The listener was closed, which ends the loop.
                }
              }
            });
  }

  @Override
  public void close() {
    try {
      channel.close();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
