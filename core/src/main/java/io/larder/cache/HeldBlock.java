package io.larder.cache;

import java.io.IOException;
import java.nio.channels.SocketChannel;

/** A whole block that stays readable until this is closed, whatever the cache does meanwhile. */
public interface HeldBlock extends AutoCloseable {
  /** The stored checksums of a range of whole spans. */
  byte[] checksums(int offset, int lengthBytes) throws IOException;

  /** Sends some of the range without checking it, as the receiver does; returns how much. */
  int send(int offset, int lengthBytes, SocketChannel to) throws IOException;

  @Override
  void close();
}
