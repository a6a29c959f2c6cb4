package io.larder.group.protocol;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.group.client.PeerCall;
import java.io.IOException;
import java.net.ProtocolException;
import java.net.SocketTimeoutException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.Arrays;

/**
 * A member's answer. On the wire: a status (1 byte), the length of what follows (4), and then
 * either a range's checksums and bytes, or a short text. Answers come in the order of their
 * requests.
 */
public record PeerResponse(int status, String text) {
  /** Done. For a read, from the cache. */
  public static final int OK = 0;

  /** Not an answer yet: the member is alive, and at work on the request. */
  public static final int WORKING = 1;

  /** The member does not have the block, and will not fetch it. */
  public static final int ABSENT = 2;

  /** The object store does not have the block. */
  public static final int MISSING = 3;

  /** Any other failure. */
  public static final int FAILED = 4;

  /** As {@link #OK}, after fetching the block, so the time says nothing of the member. */
  public static final int FETCHED = 5;

  /** The member is overloaded, and has not begun. */
  public static final int BUSY = 6;

  /** The block is in demand. The text says over how many members to spread its reads. */
  public static final int SPREAD = 7;

  /** Send the offered block's checksums and bytes. Another answer follows them. */
  public static final int WANTED = 8;

  /** The cache would rather keep what it has. */
  public static final int DECLINED = 9;

  /** The bytes failed their checksums. */
  public static final int DAMAGED = 10;

  /** The text is the answer to a question, in JSON. */
  public static final int TOLD = 11;

  /** The member cannot reach the object store, or the group that lends, for now. */
  public static final int CUT_OFF = 12;

  private static final int MAX_TEXT_BYTES = 1024;
  private static final int HEAD_BYTES = 5;

  /** How long a member may say that it is working. */
  private static final Duration MAX_WORK = Duration.ofMinutes(2);

  public static PeerResponse of(int status) {
    return new PeerResponse(status, "");
  }

  public static PeerResponse failure(LarderException failure) {
    int status =
        switch (failure.reason()) {
          case OBJECT_MISSING -> MISSING;
          case OVERLOADED -> BUSY;
          case STORE_UNAVAILABLE, GROUP_UNAVAILABLE -> CUT_OFF;
          default -> FAILED;
        };
    return new PeerResponse(status, failure.getMessage());
  }

  public static PeerResponse told(Object value) {
    return new PeerResponse(TOLD, Json.write(value));
  }

  public boolean isDone() {
    return status == OK || status == FETCHED;
  }

  public ByteBuffer encode() {
    byte[] bytes = text.getBytes(UTF_8);
    return encode(status, Arrays.copyOf(bytes, Math.min(bytes.length, MAX_TEXT_BYTES)), 0);
  }

  /** All but the data. */
  public static ByteBuffer encode(int status, byte[] start, int dataBytes) {
    return ByteBuffer.allocate(HEAD_BYTES + start.length)
        .put((byte) status)
        .putInt(start.length + dataBytes)
        .put(start)
        .flip();
  }

  /** Waits for an answer. If that is done, the caller has yet to read its {@code payloadBytes}. */
  public static PeerResponse read(PeerConnection link, PeerCall call, int payloadBytes)
      throws IOException {
    ByteBuffer head = link.read(HEAD_BYTES);
    while (head.get(0) == WORKING) {
      if (call.age().compareTo(MAX_WORK) > 0) {
        throw new SocketTimeoutException(
            "it worked on one block for " + MAX_WORK.toSeconds() + " s");
      }
      call.reassured();
      head = link.read(HEAD_BYTES);
    }
    PeerResponse bare = of(head.get());
    int lengthBytes = head.getInt();
    if (bare.isDone()
        ? lengthBytes != payloadBytes
        : lengthBytes < 0 || lengthBytes > MAX_TEXT_BYTES) {
      throw new ProtocolException("its answer has the wrong length");
    }
    return bare.isDone()
        ? bare
        : new PeerResponse(bare.status, new String(link.readBytes(lengthBytes), UTF_8));
  }
}
