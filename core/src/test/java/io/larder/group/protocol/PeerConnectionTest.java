package io.larder.group.protocol;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.testkit.SeededBytes;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.time.Duration;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class PeerConnectionTest {
  private static final int OFFSET = 8192;
  private static final int LENGTH = 600_001;

  @AutoClose private final Watchdog watchdog = new Watchdog(Environment.SYSTEM);

  @ParameterizedTest
  @ValueSource(ints = {-1, 0, 300_000, LENGTH - 1})
  void aDamagedByteIsFoundAnywhereAndTheWholeRangeIsStillRead(int damaged) throws IOException {
    BlockKey key = BlockKey.of("block", OFFSET + LENGTH);
    byte[] bytes = SeededBytes.bytes(1, LENGTH);
    byte[] checksums = Checksums.of(key, OFFSET, MemorySegment.ofArray(bytes));
    if (damaged >= 0) {
      bytes[damaged] ^= 1;
    }
    var connection =
        new PeerConnection(
            new ReplayChannel(ByteBuffer.wrap(bytes)), watchdog, Duration.ofMinutes(1));
    byte[] received = new byte[LENGTH];

    assertThat(connection.readVerified(key, OFFSET, MemorySegment.ofArray(received), checksums))
        .isEqualTo(damaged < 0);
    assertThat(received).isEqualTo(bytes);
  }
}
