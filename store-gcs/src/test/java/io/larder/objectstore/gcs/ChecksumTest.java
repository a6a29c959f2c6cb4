package io.larder.objectstore.gcs;

import static io.larder.objectstore.ContractSupport.offHeap;
import static io.larder.testkit.SeededBytes.bytes;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import java.lang.foreign.MemorySegment;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ChecksumTest {
  @Test
  void theCheckValueOfCrc32cIsWrittenAsTheApiWritesIt() {
    Checksum checksum = Checksum.of(offHeap("123456789".getBytes(UTF_8)));
    assertThat(checksum).isEqualTo(new Checksum(0xe3069283, 9));
    assertThat(checksum.base64()).isEqualTo("4waSgw==");
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 1, 255, 65_536, 999_999, 1_000_000})
  void theChecksumsOfTwoHalvesGiveThatOfTheWhole(int split) {
    MemorySegment whole = offHeap(bytes(split, 1_000_000));
    assertThat(Checksum.of(whole.asSlice(0, split)).followedBy(Checksum.of(whole.asSlice(split))))
        .isEqualTo(Checksum.of(whole));
  }
}
