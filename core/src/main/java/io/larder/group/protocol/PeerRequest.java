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
 * A request from a client to a member.
 *
 * <p>On the wire, a request has these fields, with their sizes in bytes: the length of the rest
 * (2), the operation (1), the flags (1), the block's length (4), the range's offset (4) and length
 * (4), the key's length (2), the key, and the number of pins (1). Each pin is its name (8) and its
 * deadline in milliseconds since 1970 (8). Last come the length (1) and the name of a group to
 * fetch from. A member ignores further bytes and unknown flags, so that later versions can extend a
 * request.
 *
 * @param operationCode the code of the {@link #operation()}; a newer client may send one that this
 *     release does not know
 * @param flags a combination of the {@code FLAG_} constants
 * @param fromGroup the group from which a {@code WARM} fetches the block; empty for the object
 *     store
 */
public record PeerRequest(
    int operationCode,
    int flags,
    BlockKey key,
    int offset,
    int lengthBytes,
    List<Pin> pins,
    String fromGroup) {
  /** What a request asks for. The codes are part of the protocol and must never change. */
  public enum Operation {
    /** Returns a range of whole checksum spans. The member fetches the block if it lacks it. */
    READ(1),

    /** Makes the member store the block on its disk. No data is returned. */
    WARM(2),

    /**
     * Returns, as JSON, whether the member has the block and whether the request's pin holds it.
     */
    CHECK(3),

    /**
     * Like {@link #READ}, but only if the block is already cached. The member never waits for a
     * download or for another member.
     */
    PEEK(4),

    /**
     * Offers a block to the member. The key is the block's id in hexadecimal, because a cache does
     * not know the names of the blocks that it holds.
     */
    OFFER(5),

    /** Removes the block from the member's cache. */
    DROP(6),

    /**
     * Returns the member's available capacity as JSON. If the request has any pin, this is the
     * capacity for pinned blocks. The key is ignored.
     */
    CAPACITY(7),

    /** Gives all blocks of the request's pin that pin's new deadline. The key is ignored. */
    UPDATE_PIN(8),

    /**
     * Stands for any code that this release does not know. The member responds with a failure, and
     * keeps the connection open. Clients never send this operation.
     */
    UNKNOWN(0);

    private static final Operation[] ALL = values();

    private final int code;

    Operation(int code) {
      this.code = code;
    }

    int code() {
      return code;
    }

    private static Operation ofCode(int code) {
      for (Operation operation : ALL) {
        if (operation.code == code) {
          return operation;
        }
      }
      return UNKNOWN;
    }
  }

  /** The previous response failed its checksums, so the member must verify its copy first. */
  public static final int FLAG_VERIFY = 1;

  /**
   * The member's copy of the block is unlikely to be needed for long, and may be evicted first.
   * Such a read is never answered with {@code SPREAD}.
   */
  public static final int FLAG_DISPOSABLE = 2;

  /**
   * The client is itself a member, and other members may be waiting for it. To rule out a deadlock,
   * the request must not join a load that is waiting for a peer.
   */
  public static final int FLAG_FROM_MEMBER = 4;

  /** An owner of the block has already failed the client, so the member must not ask the owners. */
  public static final int FLAG_FALLBACK = 8;

  private static final int MAX_PINS = 255;
  private static final int FIXED_BYTES = 18;
  private static final int PIN_BYTES = 16;

  /** Creates a request for a range of a block. */
  public static PeerRequest forRange(
      Operation operation, BlockKey key, int offset, int lengthBytes) {
    return new PeerRequest(operation.code, 0, key, offset, lengthBytes, List.of(), "");
  }

  /**
   * Creates a request for a whole block. Pins beyond the 255 that fit in a request are left out.
   */
  public static PeerRequest forWholeBlock(Operation operation, BlockKey key, List<Pin> pins) {
    return new PeerRequest(
        operation.code,
        0,
        key,
        0,
        key.lengthBytes(),
        pins.subList(0, Math.min(MAX_PINS, pins.size())),
        "");
  }

  public Operation operation() {
    return Operation.ofCode(operationCode);
  }

  /** Whether any of the flags in the mask is set. */
  public boolean hasFlag(int mask) {
    return (flags & mask) != 0;
  }

  public PeerRequest withFlag(int mask) {
    return new PeerRequest(operationCode, flags | mask, key, offset, lengthBytes, pins, fromGroup);
  }

  public PeerRequest withFromGroup(String group) {
    return new PeerRequest(operationCode, flags, key, offset, lengthBytes, pins, group);
  }

  public @Nullable Pin firstPin() {
    return pins.isEmpty() ? null : pins.getFirst();
  }

  public PeerRequest asPeek() {
    return new PeerRequest(Operation.PEEK.code, flags, key, offset, lengthBytes, pins, fromGroup);
  }

  public ByteBuffer encode() {
    byte[] name = (operation() == Operation.OFFER ? key.id().hex() : key.name()).getBytes(UTF_8);
    byte[] group = fromGroup.getBytes(UTF_8);
    int frameBytes = FIXED_BYTES + group.length + name.length + pins.size() * PIN_BYTES;
    ByteBuffer frame =
        ByteBuffer.allocate(Short.BYTES + frameBytes)
            .putShort((short) frameBytes)
            .put((byte) operationCode)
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

  public static PeerRequest read(PeerConnection connection) throws IOException {
    return decode(connection.read(Short.toUnsignedInt(connection.read(Short.BYTES).getShort())));
  }

  /**
   * Decodes a request without its length prefix, and checks that its range lies within its block.
   */
  static PeerRequest decode(ByteBuffer frame) throws ProtocolException {
    try {
      int operationCode = frame.get();
      int flags = frame.get();
      int blockBytes = frame.getInt();
      int offset = frame.getInt();
      int lengthBytes = frame.getInt();
      byte[] name = new byte[Short.toUnsignedInt(frame.getShort())];
      frame.get(name);
      BlockKey key = BlockKey.of(new String(name, UTF_8), blockBytes);
      if (operationCode == Operation.OFFER.code) {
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
          operationCode, flags, key, offset, lengthBytes, pins, new String(group, UTF_8));
    } catch (BufferUnderflowException | LarderException e) {
      throw malformed();
    }
  }

  private static ProtocolException malformed() {
    return new ProtocolException("a request is malformed");
  }
}
