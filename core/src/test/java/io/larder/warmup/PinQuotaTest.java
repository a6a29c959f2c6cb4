package io.larder.warmup;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.cache.BlockKey;
import org.junit.jupiter.api.Test;

/** Tests the count that holds a warm-up to its limit if its files grow after they were measured. */
class PinQuotaTest {
  @Test
  void aBlockCountsOnceAndOneThatDoesNotFitIsRefused() {
    var quota = new PinQuota("vision", 3072, 1024, 0);
    quota.add(BlockKey.of("a", 1024));
    quota.add(BlockKey.of("a", 1024));
    quota.add(BlockKey.of("b", 1024));

    assertThatThrownBy(() -> quota.add(BlockKey.of("c", 1024)))
        .hasMessage(
            "cannot pin 3.0 KiB: the namespace 'vision' has pinned 1.0 KiB with other WarmupJobs,"
                + " and its maxPinnedSize is 3.0 KiB");
    assertThat(quota.pinnedBytes()).isEqualTo(2048);
  }
}
