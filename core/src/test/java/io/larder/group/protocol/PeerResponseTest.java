package io.larder.group.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.group.protocol.PeerResponse.Status;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.time.Duration;
import java.util.HexFormat;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests the encoding of responses, on which released members and clients depend. */
class PeerResponseTest {
  @AutoClose private final Watchdog watchdog = new Watchdog(Environment.SYSTEM);

  private PeerConnection receiving(String hex) {
    return new PeerConnection(
        new ReplayChannel(ByteBuffer.wrap(HexFormat.of().parseHex(hex))),
        watchdog,
        Duration.ofMinutes(1));
  }

  @ParameterizedTest
  @CsvSource({
    "OK, 00",
    "KEEP_ALIVE, 01",
    "NOT_CACHED, 02",
    "OBJECT_MISSING, 03",
    "FAILED, 04",
    "FETCHED, 05",
    "BUSY, 06",
    "SPREAD, 07",
    "CONTINUE, 08",
    "DECLINED, 09",
    "CHECKSUM_MISMATCH, 0a",
    "JSON, 0b",
    "ORIGIN_UNAVAILABLE, 0c"
  })
  void statusCodesAreFixed(Status status, String code) throws IOException {
    String bytes = code + "00000000";

    assertThat(PeerResponse.of(status).encode().array()).asHexString().isEqualToIgnoringCase(bytes);
    assertThat(PeerResponse.read(receiving(bytes), 0)).isEqualTo(PeerResponse.of(status));
  }

  @Test
  void anUnknownStatusKeepsItsTextAndLeavesTheConnectionUsable() throws IOException {
    PeerConnection connection = receiving("0d" + "00000002" + "6869" + "00" + "00000000");

    PeerResponse unknown = PeerResponse.read(connection, 0);

    assertThat(unknown).isEqualTo(new PeerResponse(Status.UNKNOWN, "hi"));
    assertThat(unknown.isSuccess()).isFalse();
    assertThat(PeerResponse.read(connection, 0)).isEqualTo(PeerResponse.of(Status.OK));
  }
}
