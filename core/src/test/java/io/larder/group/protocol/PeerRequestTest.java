package io.larder.group.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.cache.BlockKey;
import io.larder.cache.Pin;
import io.larder.group.protocol.PeerRequest.Operation;
import java.net.ProtocolException;
import java.nio.ByteBuffer;
import java.time.Instant;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Random;
import net.jqwik.api.ForAll;
import net.jqwik.api.Property;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests the encoding of requests, on which released members and clients depend. */
class PeerRequestTest {
  private static final PeerRequest REQUEST =
      PeerRequest.forRange(Operation.READ, BlockKey.of("key", 10_000), 4096, 5904);

  private static byte[] frame() {
    byte[] frame = new byte[REQUEST.encode().remaining() - Short.BYTES];
    REQUEST.encode().get(Short.BYTES, frame);
    return frame;
  }

  @Test
  void version1HasFixedBytesAndIgnoresTrailingOnes() throws ProtocolException {
    assertThat(HexFormat.of().formatHex(frame()))
        .isEqualTo("0100" + "00002710" + "00001000" + "00001710" + "0003" + "6b6579" + "0000");
    assertThat(PeerRequest.decode(ByteBuffer.wrap(Arrays.copyOf(frame(), 100)))).isEqualTo(REQUEST);
  }

  @Property(seed = "1", tries = 2000)
  void aCorruptRequestIsRefusedOrStaysWithinItsBlock(@ForAll long seed) {
    var random = new Random(seed);
    byte[] frame = frame();
    frame[random.nextInt(frame.length)] = (byte) random.nextInt();
    frame[random.nextInt(frame.length)] = (byte) random.nextInt();
    try {
      PeerRequest request =
          PeerRequest.decode(ByteBuffer.wrap(frame, 0, frame.length - random.nextInt(2)));
      assertThat(request.offset()).isNotNegative();
      assertThat((long) request.offset() + request.lengthBytes())
          .isBetween(1L, (long) request.key().lengthBytes());
      assertThat(request.key().lengthBytes()).isLessThanOrEqualTo(BlockKey.MAX_BLOCK_BYTES);
    } catch (ProtocolException e) {
      assertThat(e).hasMessageContaining("request");
    }
  }

  @Test
  void aPinFollowsTheKey() throws ProtocolException {
    PeerRequest pinned =
        PeerRequest.forWholeBlock(
            Operation.WARM, BlockKey.of("k", 1), List.of(new Pin(7, Instant.ofEpochMilli(258))));
    assertThat(HexFormat.of().formatHex(pinned.encode().array()))
        .isEqualTo(
            "00230200000000010000000000000001"
                + "00016b01"
                + "0000000000000007"
                + "0000000000000102"
                + "00");
    assertThat(PeerRequest.decode(pinned.encode().position(Short.BYTES))).isEqualTo(pinned);
  }

  @ParameterizedTest
  @CsvSource({
    "READ, 1",
    "WARM, 2",
    "CHECK, 3",
    "PEEK, 4",
    "OFFER, 5",
    "DROP, 6",
    "CAPACITY, 7",
    "UPDATE_PIN, 8"
  })
  void operationCodesAreFixed(Operation operation, byte code) throws ProtocolException {
    ByteBuffer frame =
        PeerRequest.forWholeBlock(operation, REQUEST.key(), List.of())
            .encode()
            .position(Short.BYTES);

    assertThat(frame.get(Short.BYTES)).isEqualTo(code);
    assertThat(PeerRequest.decode(frame).operation()).isEqualTo(operation);
  }
}
