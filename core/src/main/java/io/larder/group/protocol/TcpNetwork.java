package io.larder.group.protocol;

import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.net.StandardSocketOptions;
import java.nio.channels.ServerSocketChannel;
import java.nio.channels.SocketChannel;
import java.time.Duration;

/**
 * A network of real TCP sockets. It exposes the JDK's own channels without wrapping them, because
 * the JDK uses {@code sendfile} only for those.
 */
final class TcpNetwork implements Network {
  @Override
  public Connection open() throws IOException {
    return withTcpNoDelay(SocketChannel.open());
  }

  @Override
  public Listener listen(InetSocketAddress address, int backlog) throws IOException {
    ServerSocketChannel channel = ServerSocketChannel.open();
    try {
      return new TcpListener(
          channel.setOption(StandardSocketOptions.SO_REUSEADDR, true).bind(address, backlog));
    } catch (IOException e) {
      channel.close();
      throw e;
    }
  }

  private static Connection withTcpNoDelay(SocketChannel channel) throws IOException {
    try {
      return new TcpConnection(channel.setOption(StandardSocketOptions.TCP_NODELAY, true));
    } catch (IOException e) {
      channel.close();
      throw e;
    }
  }

  private record TcpConnection(SocketChannel channel) implements Connection {
    @Override
    public void connect(InetSocketAddress address, Duration timeout) throws IOException {
      channel.socket().connect(address, (int) timeout.toMillis());
    }

    @Override
    public Socket socket() {
      return channel.socket();
    }
  }

  private record TcpListener(ServerSocketChannel channel) implements Listener {
    @Override
    public Connection accept() throws IOException {
      return withTcpNoDelay(channel.accept());
    }

    @Override
    public int port() {
      return channel.socket().getLocalPort();
    }

    @Override
    public void close() throws IOException {
      channel.close();
    }
  }
}
