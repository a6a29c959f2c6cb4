package io.larder.group;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;

/**
 * A request to a member. On the wire: the length of the rest (2 bytes), operation (1), flags (1),
 * the block's length (4), the range's offset and length (4 each), the key's length (2) and the key.
 * Bytes after the key, and unknown flags, are ignored: later versions can add to a request.
 */
record Request(int operation, int flags, BlockKey key, int offset, int lengthBytes) {
  /** Send a range of whole spans, downloading the block if need be. */
  static final int READ = 1;

  /** Put the block on disk, and send no data. */
  static final int WARM = 2;

  /** Say whether the block is on disk. */
  static final int CHECK = 3;

  /** With {@link #READ}: the last answer failed its checksums. */
  static final int SUSPECT = 1;

  private static final int FIXED_BYTES = 16;

  static Request whole(int operation, BlockKey key) {
    return new Request(operation, 0, key, 0, key.lengthBytes());
  }

  Request asSuspect() {
    return new Request(operation, flags | SUSPECT, key, offset, lengthBytes);
  }

  ByteBuffer encode() {
    byte[] name = key.name().getBytes(UTF_8);
    return ByteBuffer.allocate(Short.BYTES + FIXED_BYTES + name.length)
        .putShort((short) (FIXED_BYTES + name.length))
        .put((byte) operation)
        .put((byte) flags)
        .putInt(key.lengthBytes())
        .putInt(offset)
        .putInt(lengthBytes)
        .putShort((short) name.length)
        .put(name)
        .flip();
  }

  static Request read(Link link) throws IOException {
    return decode(link.read(Short.toUnsignedInt(link.read(Short.BYTES).getShort())));
  }

  static Request decode(ByteBuffer frame) throws ProtocolException {
    try {
      int operation = frame.get();
      int flags = frame.get();
      int blockBytes = frame.getInt();
      int offset = frame.getInt();
      int lengthBytes = frame.getInt();
      byte[] name = new byte[Short.toUnsignedInt(frame.getShort())];
      frame.get(name);
      BlockKey key = BlockKey.of(new String(name, UTF_8), blockBytes);
      if (offset < 0
          || lengthBytes < 1
          || lengthBytes > (long) blockBytes - offset
          || offset != Checksums.spanStart(offset)
          || offset + lengthBytes != Checksums.spanEnd(key, offset + lengthBytes)) {
        throw new ProtocolException("a request's range is not whole spans of its block");
      }
      return new Request(operation, flags, key, offset, lengthBytes);
    } catch (BufferUnderflowException | LarderException e) {
      throw new ProtocolException("a request is malformed");
    }
  }
}
