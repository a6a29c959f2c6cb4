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

/** A port that stands before the server of a URL, on the same address. */
final class ProxyListener implements AutoCloseable {
  private static final Pattern ADDRESS = Pattern.compile("([\\d.]+):(\\d+)(?=/)");

  final InetSocketAddress server;

  /** The same URL, with this port. */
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

  /** From now on each client is served on a new one of these threads. */
  void serve(Thread.Builder threads, Consumer<SocketChannel> service) {
    Thread.ofPlatform()
        .daemon()
        .start(
            () -> {
              while (isOpen()) {
                try {
                  SocketChannel client = channel.accept();
                  threads.start(() -> service.accept(client));
                } catch (IOException _) {
                  // It was closed.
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
