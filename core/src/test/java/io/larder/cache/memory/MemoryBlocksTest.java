package io.larder.cache.memory;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.eviction.AdmissionResult;
import io.larder.os.buffer.BufferPool;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

class MemoryBlocksTest {
  private static final BlockKey KEY = BlockKey.of("block", 1000);

  @ParameterizedTest
  @CsvSource({
    "true, true, 1000, false",
    "true, true, 999, true",
    "true, false, 1000, true",
    "false, true, 1000, true"
  })
  void aDeclinedBlockStaysUnlessItWasReadAheadFromAPeerAndIsFullyRead(
      boolean isReadAhead, boolean fromPeer, int readBytes, boolean stays) {
    var memory = new MemoryBlocks(Environment.SYSTEM, new BufferPool(Environment.SYSTEM, 0));
    try (MemoryBlocks.Block block = memory.start(KEY, fromPeer)) {
      block.isReadAhead = isReadAhead;
      block.completeStore(AdmissionResult.DECLINED);
      block.countRead(readBytes);
    }

    assertThat(memory.contains(KEY)).isEqualTo(stays);
  }
}
