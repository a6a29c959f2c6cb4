package io.larder.group.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.cache.BlockId;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.Pin;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.BufferUnderflowException;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import org.jspecify.annotations.Nullable;

/**
 * A request to a member. On the wire: the length of the rest (2 bytes), operation (1), flags (1),
 * the block's length (4), the range's offset and length (4 each), the key's length (2), the key,
 * and the number of pins (1). Each pin is its name (8) and its deadline in milliseconds since 1970
 * (8). Then come the length (1) and the name of a group to fetch from. Bytes after that, and
 * unknown flags, are ignored: later versions can add to a request.
 */
public record PeerRequest(
    int operation,
    int flags,
    BlockKey key,
    int offset,
    int lengthBytes,
    List<Pin> pins,
    String fromGroup) {
  /** Send a range of whole spans, fetching the block if need be. */
  public static final int READ = 1;

  /** Put the block on disk, and send no data. */
  public static final int WARM = 2;

  /**
   * Tell the {@link io.larder.cache.WarmupTarget.Holding} of the block, for the pin if there is
   * one.
   */
  public static final int CHECK = 3;

  /** As {@link #READ}, but only if the block is there already. It never waits for anybody. */
  public static final int PEEK = 4;

  /**
   * Take this block. The key is its id in hexadecimal, as a cache does not know its blocks' names.
   */
  public static final int OFFER = 5;

  /** Forget the block. */
  public static final int DROP = 6;

  /**
   * Tell the {@link io.larder.cache.WarmupTarget.Room}: with any pin, that for pins. The key means
   * nothing.
   */
  public static final int ROOM = 7;

  /** Give the pin's blocks its deadline. The key means nothing. */
  public static final int PIN = 8;

  /** The last answer failed its checksums. */
  public static final int SUSPECT = 1;

  /**
   * Nobody is likely to need this copy of the block for long. Such a read is never sent on to
   * others.
   */
  public static final int DISPOSABLE = 2;

  /** The caller is a member, which others may be waiting for. */
  public static final int FROM_MEMBER = 4;

  /** An owner has failed the caller, so do not try the owners again. */
  public static final int COVER = 8;

  static final int MAX_PINS = 255;

  private static final int FIXED_BYTES = 18;
  private static final int PIN_BYTES = 16;

  public PeerRequest(
      int operation, int flags, BlockKey key, int offset, int lengthBytes, List<Pin> pins) {
    this(operation, flags, key, offset, lengthBytes, pins, "");
  }

  public static PeerRequest whole(int operation, BlockKey key, List<Pin> pins) {
    return new PeerRequest(
        operation, 0, key, 0, key.lengthBytes(), pins.subList(0, Math.min(MAX_PINS, pins.size())));
  }

  public boolean has(int flag) {
    return (flags & flag) != 0;
  }

  public PeerRequest with(int flag) {
    return new PeerRequest(operation, flags | flag, key, offset, lengthBytes, pins);
  }

  public PeerRequest from(String group) {
    return new PeerRequest(operation, flags, key, offset, lengthBytes, pins, group);
  }

  public @Nullable Pin pin() {
    return pins.isEmpty() ? null : pins.getFirst();
  }

  public PeerRequest asPeek() {
    return new PeerRequest(PEEK, flags, key, offset, lengthBytes, pins);
  }

  public ByteBuffer encode() {
    byte[] name = (operation == OFFER ? key.id().hex() : key.name()).getBytes(UTF_8);
    byte[] group = fromGroup.getBytes(UTF_8);
    int rest = FIXED_BYTES + group.length + name.length + pins.size() * PIN_BYTES;
    ByteBuffer frame =
        ByteBuffer.allocate(Short.BYTES + rest)
            .putShort((short) rest)
            .put((byte) operation)
            .put((byte) flags)
            .putInt(key.lengthBytes())
            .putInt(offset)
            .putInt(lengthBytes)
            .putShort((short) name.length)
            .put(name)
            .put((byte) pins.size());
    pins.forEach(pin -> frame.putLong(pin.name()).putLong(pin.until().toEpochMilli()));
    return frame.put((byte) group.length).put(group).flip();
  }

  public static PeerRequest read(PeerConnection link) throws IOException {
    return decode(link.read(Short.toUnsignedInt(link.read(Short.BYTES).getShort())));
  }

  static PeerRequest decode(ByteBuffer frame) throws ProtocolException {
    try {
      int operation = frame.get();
      int flags = frame.get();
      int blockBytes = frame.getInt();
      int offset = frame.getInt();
      int lengthBytes = frame.getInt();
      byte[] name = new byte[Short.toUnsignedInt(frame.getShort())];
      frame.get(name);
      BlockKey key = BlockKey.of(new String(name, UTF_8), blockBytes);
      if (operation == OFFER) {
        key =
            BlockKey.unnamed(
                BlockId.ofHex(key.name()).orElseThrow(PeerRequest::malformed), blockBytes);
      }
      if (offset < 0
          || lengthBytes < 1
          || lengthBytes > (long) blockBytes - offset
          || offset != Checksums.spanStart(offset)
          || offset + lengthBytes != Checksums.spanEnd(key, offset + lengthBytes)) {
        throw new ProtocolException("a request's range is not whole spans of its block");
      }
      var pins = new ArrayList<Pin>();
      for (int left = Byte.toUnsignedInt(frame.get()); left > 0; left--) {
        pins.add(new Pin(frame.getLong(), Instant.ofEpochMilli(frame.getLong())));
      }
      byte[] group = new byte[Byte.toUnsignedInt(frame.get())];
      frame.get(group);
      return new PeerRequest(
          operation, flags, key, offset, lengthBytes, pins, new String(group, UTF_8));
    } catch (BufferUnderflowException | LarderException e) {
      throw malformed();
    }
  }

  private static ProtocolException malformed() {
    return new ProtocolException("a request is malformed");
  }
}
