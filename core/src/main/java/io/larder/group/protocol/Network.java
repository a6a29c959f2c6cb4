package io.larder.group.protocol;

import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.channels.ByteChannel;
import java.time.Duration;

/** Makes the connections between a group's processes. */
public interface Network {
  Network TCP = new TcpNetwork();

  /** A connection that leads nowhere yet, so that another thread can close it while it connects. */
  Connection open() throws IOException;

  /** Port 0 is any free one. */
  Listener listen(InetSocketAddress address, int backlog) throws IOException;

  /** One end of a stream of bytes. */
  interface Connection {
    void connect(InetSocketAddress address, Duration timeout) throws IOException;

    /** It blocks, and closing it ends the connection. */
    ByteChannel channel();

    /** The same connection, for TLS to use. */
    Socket socket() throws IOException;
  }

  /** A port that takes connections. */
  interface Listener extends Closeable {
    /** Throws {@link java.nio.channels.ClosedChannelException} once the listener is closed. */
    Connection accept() throws IOException;

    int port();
  }
}
