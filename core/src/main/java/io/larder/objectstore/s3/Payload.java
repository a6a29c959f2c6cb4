package io.larder.objectstore.s3;

import static java.lang.foreign.ValueLayout.JAVA_BYTE;

import io.larder.base.Hashing;
import io.larder.config.Units;
import java.lang.foreign.MemorySegment;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Base64;
import java.util.HexFormat;
import java.util.Map;
import java.util.concurrent.Semaphore;
import java.util.zip.CRC32C;
import org.jspecify.annotations.Nullable;

/**
 * What protects the content of an upload.
 *
 * @param checksum the CRC-32C, which is stored with the object so that downloads can be verified
 * @param hash the SHA-256, which the request's signature covers and the server verifies, or {@link
 *     RequestSigner#UNSIGNED_PAYLOAD}
 */
record Payload(String checksum, String hash) {
  /** Small enough to stay in the processor's cache for both computations. */
  private static final int STEP_BYTES = 32 << 10;

  /**
   * A digest is many times slower until the JVM has compiled it. If every upload hashed at once,
   * the compiler's thread would get almost no processor time to do so.
   */
  private static final Semaphore HASHERS =
      new Semaphore(Math.max(1, Runtime.getRuntime().availableProcessors() / 2));

  /** For a connection with TLS, which itself protects the content in transit. */
  static Payload unsigned(MemorySegment content) {
    var crc = new CRC32C();
    for (long at = 0; at < content.byteSize(); at += Units.GIB) {
      crc.update(content.asSlice(at, Math.min(Units.GIB, content.byteSize() - at)).asByteBuffer());
    }
    return new Payload(Long.toString(crc.getValue()), RequestSigner.UNSIGNED_PAYLOAD);
  }

  static Payload signed(MemorySegment content) {
    var crc = new CRC32C();
    MessageDigest digest = Hashing.newSha256();
    hash(content, digest, crc);
    return new Payload(Long.toString(crc.getValue()), HexFormat.of().formatHex(digest.digest()));
  }

  private static void hash(MemorySegment content, MessageDigest digest, @Nullable CRC32C crc) {
    byte[] step = new byte[(int) Math.min(STEP_BYTES, content.byteSize())];
    HASHERS.acquireUninterruptibly();
    try {
      for (long at = 0; at < content.byteSize(); at += STEP_BYTES) {
        int count = (int) Math.min(STEP_BYTES, content.byteSize() - at);
        MemorySegment.copy(content, JAVA_BYTE, at, step, 0, count);
        digest.update(step, 0, count);
        if (crc != null) {
          crc.update(step, 0, count);
        }
      }
    } finally {
      HASHERS.release();
    }
  }

  /** Returns the user metadata for {@link Transfers#CHECKSUM_HEADER}, in the SDK's form. */
  static Map<String, String> metadataOf(MemorySegment content) {
    return Map.of("crc32c", unsigned(content).checksum());
  }

  /** MD5 is the only checksum that every S3 server verifies. */
  static String md5(MemorySegment content) {
    try {
      MessageDigest digest = MessageDigest.getInstance("MD5");
      hash(content, digest, null);
      return Base64.getEncoder().encodeToString(digest.digest());
    } catch (NoSuchAlgorithmException e) {
      throw new IllegalStateException("every JDK has MD5", e);
    }
  }
}
