package io.larder.cache;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.WritableByteChannel;

/** A whole block that stays readable until this is closed, whatever the cache does meanwhile. */
public interface OpenBlock extends AutoCloseable {
  /** Bytes that the caller keeps alive. */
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

  /** The stored checksums of a range of whole spans. */
  byte[] checksums(int offset, int lengthBytes) throws IOException;

  /** Sends some of the range without checking it, as the receiver does; returns how much. */
  int send(int offset, int lengthBytes, WritableByteChannel to) throws IOException;

  @Override
  void close();
}
