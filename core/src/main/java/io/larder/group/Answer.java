package io.larder.group;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.util.Arrays;

/**
 * The head of a member's answer: a status (1 byte) and the length of what follows (4). Answers come
 * in the order of their requests.
 */
record Answer(int status, int lengthBytes) {
  /** Done. For a read, the range's checksums and then its bytes follow. */
  static final int OK = 0;

  /** Not an answer yet: the member is alive, and at work on the request. */
  static final int WORKING = 1;

  /** The member does not have the block, and will not fetch it. */
  static final int ABSENT = 2;

  /** The object store does not have the block. A sentence follows. */
  static final int MISSING = 3;

  /** Any other failure. A sentence follows. */
  static final int FAILED = 4;

  static final int MAX_SENTENCE_BYTES = 1024;

  private static final int HEAD_BYTES = 5;

  /** The head, with the first part of what follows. */
  ByteBuffer encode(byte[] start) {
    return ByteBuffer.allocate(HEAD_BYTES + start.length)
        .put((byte) status)
        .putInt(lengthBytes)
        .put(start)
        .flip();
  }

  static ByteBuffer empty(int status) {
    return new Answer(status, 0).encode(new byte[0]);
  }

  static ByteBuffer failure(LarderException failure) {
    byte[] sentence = failure.getMessage().getBytes(UTF_8);
    sentence = Arrays.copyOf(sentence, Math.min(sentence.length, MAX_SENTENCE_BYTES));
    return new Answer(failure.reason() == Reason.OBJECT_MISSING ? MISSING : FAILED, sentence.length)
        .encode(sentence);
  }

  static Answer read(Link link) throws IOException {
    ByteBuffer head = link.read(HEAD_BYTES);
    return new Answer(head.get(), head.getInt());
  }
}
