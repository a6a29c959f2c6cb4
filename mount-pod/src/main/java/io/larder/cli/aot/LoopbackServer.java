package io.larder.cli.aot;

import io.larder.base.concurrent.Environment;
import java.io.BufferedInputStream;
import java.io.BufferedOutputStream;
import java.io.EOFException;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.net.InetAddress;
import java.net.ServerSocket;
import java.net.Socket;

/** Runs a stub on a free port of loopback, with a thread for each connection. */
final class LoopbackServer implements AutoCloseable {
  /** A stub's protocol. */
  interface Handler {
    /** Reads one request, and writes its reply. */
    void answer(InputStream in, OutputStream out) throws IOException;
  }

  private static final String HOST = "127.0.0.1";

  private final Handler handler;
  private final ServerSocket listener;

  LoopbackServer(Handler handler) throws IOException {
    this.handler = handler;
    this.listener = new ServerSocket(0, 0, InetAddress.ofLiteral(HOST));
    Environment.SYSTEM.start("stub-server", this::accept);
  }

  String address() {
    return HOST + ":" + listener.getLocalPort();
  }

  /** Reads a line that ends in CR LF, and returns it without them. */
  static String readLine(InputStream in) throws IOException {
    var line = new StringBuilder();
    for (int next = in.read(); next != '\n'; next = in.read()) {
      if (next < 0) {
        throw new EOFException();
      }
      line.append((char) next);
    }
    return line.substring(0, line.length() - 1);
  }

  private void accept() {
    try {
      while (true) {
        Socket client = listener.accept();
        Environment.SYSTEM.start("stub-server", () -> serve(client));
      }
    } catch (IOException _) {
      // The listener was closed, because the training run is over.
    }
  }

  private void serve(Socket client) {
    try (client) {
      client.setTcpNoDelay(true);
      var in = new BufferedInputStream(client.getInputStream());
      var out = new BufferedOutputStream(client.getOutputStream());
      while (true) {
        handler.answer(in, out);
        out.flush();
      }
    } catch (IOException _) {
      // The client has disconnected.
    }
  }

  @Override
  public void close() throws IOException {
    listener.close();
  }
}
