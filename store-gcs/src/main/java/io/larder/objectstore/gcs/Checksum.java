package io.larder.objectstore.gcs;

import static java.util.Objects.requireNonNullElse;

import com.google.api.services.storage.model.StorageObject;
import java.lang.foreign.MemorySegment;
import java.math.BigInteger;
import java.nio.ByteBuffer;
import java.util.Base64;
import java.util.zip.CRC32C;

/** The CRC32C and the length of some bytes. */
record Checksum(int crc, long lengthBytes) {
  static final Checksum EMPTY = new Checksum(0, 0);

  /** Castagnoli's polynomial. As in the CRC itself, the highest bit stands for the lowest power. */
  private static final int POLYNOMIAL = 0x82F63B78;

  private static final int X_TO_THE_8TH = Integer.MIN_VALUE >>> 8;
  private static final long STEP_BYTES = 1 << 30;

  static Checksum of(MemorySegment content) {
    var crc = new CRC32C();
    for (long at = 0; at < content.byteSize(); at += STEP_BYTES) {
      crc.update(content.asSlice(at, Math.min(STEP_BYTES, content.byteSize() - at)).asByteBuffer());
    }
    return new Checksum((int) crc.getValue(), content.byteSize());
  }

  /** Returns the checksum of these bytes followed by the other's, without reading either. */
  Checksum followedBy(Checksum other) {
    // Each byte that follows multiplies the CRC by x^8. The power is built by repeated squaring.
    int shifted = crc;
    int power = X_TO_THE_8TH;
    for (long left = other.lengthBytes; left > 0; left >>= 1) {
      shifted = (left & 1) == 0 ? shifted : multiply(shifted, power);
      power = multiply(power, power);
    }
    return new Checksum(shifted ^ other.crc, lengthBytes + other.lengthBytes);
  }

  private static int multiply(int first, int second) {
    int product = 0;
    int term = second;
    for (int bits = first; bits != 0; bits <<= 1) {
      product ^= bits < 0 ? term : 0;
      term = (term >>> 1) ^ ((term & 1) == 0 ? 0 : POLYNOMIAL);
    }
    return product;
  }

  /** Returns the CRC as the API writes it. */
  String base64() {
    return Base64.getEncoder()
        .encodeToString(ByteBuffer.allocate(Integer.BYTES).putInt(crc).array());
  }

  boolean fits(StorageObject object) {
    return base64().equals(object.getCrc32c())
        && BigInteger.valueOf(lengthBytes).equals(object.getSize());
  }

  static Checksum reportedFor(StorageObject object) {
    byte[] crc = Base64.getDecoder().decode(requireNonNullElse(object.getCrc32c(), ""));
    return new Checksum(new BigInteger(1, crc).intValue(), object.getSize().longValue());
  }
}
