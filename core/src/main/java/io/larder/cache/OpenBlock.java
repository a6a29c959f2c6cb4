package io.larder.cache;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.WritableByteChannel;

/** A block that stays readable until it is closed, even if the cache evicts it meanwhile. */
public interface OpenBlock extends AutoCloseable {
  /** Wraps a block's bytes, which the caller must keep valid while the result is in use. */
  static OpenBlock borrowing(BlockKey key, MemorySegment bytes) {
    return new OpenBlock() {
      @Override
      public byte[] checksums(int offset, int lengthBytes) {
        return Checksums.of(key, offset, bytes.asSlice(offset, lengthBytes));
      }

      @Override
      public int send(int offset, int lengthBytes, WritableByteChannel to) throws IOException {
        return to.write(bytes.asSlice(offset, lengthBytes).asByteBuffer());
      }

      @Override
      public void close() {}
    };
  }

  /** Returns the stored checksums of a range, which must consist of whole spans. */
  byte[] checksums(int offset, int lengthBytes) throws IOException;

  /**
   * Sends as much of the range as the channel takes, and returns the number of bytes sent. The
   * bytes are not verified here, because the receiver verifies them.
   */
  int send(int offset, int lengthBytes, WritableByteChannel to) throws IOException;

  @Override
  void close();
}
