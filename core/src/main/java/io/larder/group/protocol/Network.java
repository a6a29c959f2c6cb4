package io.larder.group.protocol;

import java.io.Closeable;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.net.Socket;
import java.nio.channels.ByteChannel;
import java.time.Duration;

/**
 * Creates the connections between a group's processes. Tests replace TCP with a simulated network.
 */
public interface Network {
  Network TCP = new TcpNetwork();

  /**
   * Creates an unconnected socket. Connecting is a separate step, so that another thread can abort
   * it by closing the channel.
   */
  Connection open() throws IOException;

  /** Starts listening. If the port is 0, any free port is chosen. */
  Listener listen(InetSocketAddress address, int backlog) throws IOException;

  /** One end of a byte stream. */
  interface Connection {
    void connect(InetSocketAddress address, Duration timeout) throws IOException;

    /** Returns a blocking channel. Closing it closes the connection. */
    ByteChannel channel();

    /** Returns the same connection as a socket, which TLS needs. */
    Socket socket() throws IOException;
  }

  /** A listening socket. */
  interface Listener extends Closeable {
    /** Throws {@link java.nio.channels.ClosedChannelException} once the listener is closed. */
    Connection accept() throws IOException;

    int port();
  }
}
