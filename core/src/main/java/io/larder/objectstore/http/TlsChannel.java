package io.larder.objectstore.http;

import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.ByteBuffer;
import java.nio.channels.ByteChannel;
import javax.net.ssl.SSLSocket;

/**
 * A TLS socket as a channel, which moves one whole record in each call. The JDK's adapters for
 * streams would move half a record, and so double the number of records that an upload sends.
 */
final class TlsChannel implements ByteChannel {
  private static final int RECORD_BYTES = 16 << 10;

  private final SSLSocket socket;
  private final InputStream in;
  private final OutputStream out;
  private final byte[] record = new byte[RECORD_BYTES];

  TlsChannel(SSLSocket socket) throws IOException {
    this.socket = socket;
    this.in = socket.getInputStream();
    this.out = socket.getOutputStream();
  }

  @Override
  public int read(ByteBuffer into) throws IOException {
    int count = in.read(record, 0, Math.min(RECORD_BYTES, into.remaining()));
    into.put(record, 0, Math.max(0, count));
    return count;
  }

  @Override
  public int write(ByteBuffer from) throws IOException {
    int count = Math.min(RECORD_BYTES, from.remaining());
    from.get(record, 0, count);
    out.write(record, 0, count);
    return count;
  }

  @Override
  public boolean isOpen() {
    return !socket.isClosed();
  }

  @Override
  public void close() throws IOException {
    socket.close();
  }
}
