package io.larder.cache;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.SeededBytes;
import java.lang.foreign.MemorySegment;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

class ChecksumsTest {
  @ParameterizedTest
  @ValueSource(ints = {1, 4095, 4096, 4097, 32_768, 32_769, 1_000_000})
  void bothWaysToChecksumABlockAgree(int lengthBytes) {
    BlockKey key = BlockKey.of("block", lengthBytes);
    MemorySegment block = MemorySegment.ofArray(SeededBytes.bytes(1, lengthBytes));

    assertThat(Checksums.ofBlock(key, block)).isEqualTo(Checksums.of(key, 0, block));
  }
}
