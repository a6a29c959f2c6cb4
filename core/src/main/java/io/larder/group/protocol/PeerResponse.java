package io.larder.group.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Json;
import io.larder.base.LarderException;
import java.io.IOException;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.util.Arrays;

/**
 * A member's response to a {@link PeerRequest}. Responses arrive in the order of their requests.
 *
 * <p>On the wire, a response is a status (1 byte), the length of the body (4 bytes), and the body.
 * The body of a successful read is the range's checksums followed by its data. Any other body is a
 * short text, which may be empty.
 */
public record PeerResponse(Status status, String text) {
  /** The outcome of a request. The codes are part of the protocol and must never change. */
  public enum Status {
    /** The request succeeded. For a read, the data came from the member's cache. */
    OK(0),

    /** The member is still working on the request. The real response follows later. */
    KEEP_ALIVE(1),

    /** The member does not have the block, and will not fetch it. */
    NOT_CACHED(2),

    /** The object store does not have the block. */
    OBJECT_MISSING(3),

    /** The request failed for a reason that has no status of its own. The text explains it. */
    FAILED(4),

    /**
     * The request succeeded, but the member first had to fetch or receive the block. The response
     * time therefore says nothing about the member's health.
     */
    FETCHED(5),

    /** The member is overloaded, and has not started on the request. */
    BUSY(6),

    /** The block is hot. The text is the number of members over which to spread its reads. */
    SPREAD(7),

    /**
     * The member wants the offered block. The client sends its checksums and data, and then reads a
     * second response.
     */
    CONTINUE(8),

    /** The member's cache did not admit the offered block. */
    DECLINED(9),

    /** The data did not match its checksums. */
    CHECKSUM_MISMATCH(10),

    /** The request succeeded, and the text is its result as JSON. */
    JSON(11),

    /**
     * The member cannot currently reach the object store, or the group that it was told to fetch
     * from.
     */
    ORIGIN_UNAVAILABLE(12),

    /** The client got no response. The text explains why. Members never send this status. */
    UNREACHABLE(-1),

    /**
     * Stands for any code that this release does not know. The request counts as unsuccessful, and
     * the connection remains usable. Members never send this status.
     */
    UNKNOWN(-2);

    private static final Status[] ALL = values();

    private final byte code;

    Status(int code) {
      this.code = (byte) code;
    }

    private static Status ofCode(byte code) {
      for (Status status : ALL) {
        if (status.code == code) {
          return status;
        }
      }
      return UNKNOWN;
    }
  }

  private static final int MAX_TEXT_BYTES = 1024;
  private static final int HEADER_BYTES = 5;

  public static PeerResponse of(Status status) {
    return new PeerResponse(status, "");
  }

  public static PeerResponse failure(LarderException failure) {
    Status status =
        switch (failure.reason()) {
          case OBJECT_MISSING -> Status.OBJECT_MISSING;
          case OVERLOADED -> Status.BUSY;
          case STORE_UNAVAILABLE, GROUP_UNAVAILABLE -> Status.ORIGIN_UNAVAILABLE;
          default -> Status.FAILED;
        };
    return new PeerResponse(status, failure.getMessage());
  }

  public static PeerResponse json(Object value) {
    return new PeerResponse(Status.JSON, Json.write(value));
  }

  /** Whether the status is {@code OK} or {@code FETCHED}, the two that can be followed by data. */
  public boolean isSuccess() {
    return status == Status.OK || status == Status.FETCHED;
  }

  /** Encodes a response whose body is text. A text that is too long is truncated. */
  public ByteBuffer encode() {
    byte[] bytes = text.getBytes(UTF_8);
    return encode(status, Arrays.copyOf(bytes, Math.min(bytes.length, MAX_TEXT_BYTES)), 0);
  }

  /**
   * Encodes the header and the start of the body. The caller must send {@code dataBytes} bytes of
   * data after it.
   */
  public static ByteBuffer encode(Status status, byte[] bodyStart, int dataBytes) {
    return ByteBuffer.allocate(HEADER_BYTES + bodyStart.length)
        .put(status.code)
        .putInt(bodyStart.length + dataBytes)
        .put(bodyStart)
        .flip();
  }

  /**
   * Reads the next response, which may be a keep-alive.
   *
   * @param payloadBytes the length that the body of a successful response must have; the caller
   *     reads that body itself
   */
  public static PeerResponse read(PeerConnection connection, int payloadBytes) throws IOException {
    ByteBuffer header = connection.read(HEADER_BYTES);
    PeerResponse response = of(Status.ofCode(header.get()));
    if (response.status == Status.KEEP_ALIVE) {
      return response;
    }
    int bodyBytes = header.getInt();
    if (response.isSuccess()
        ? bodyBytes != payloadBytes
        : bodyBytes < 0 || bodyBytes > MAX_TEXT_BYTES) {
      throw new ProtocolException("its response has the wrong length");
    }
    return response.isSuccess()
        ? response
        : new PeerResponse(response.status, new String(connection.readBytes(bodyBytes), UTF_8));
  }
}
