package io.larder.backend.volume.block;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.cache.BlockKey;
import org.junit.jupiter.api.Test;

/** Tests a block's object key and cache key. */
class SliceBlockTest {
  private static final SliceBlock BLOCK = new SliceBlock(1_234_567, 2, 2 << 20);

  @Test
  void objectKeysFollowTheVolumeFormat() {
    assertThat(BLOCK.objectKey("vol", false)).isEqualTo("vol/chunks/1/1234/1234567_2_2097152");
    assertThat(BLOCK.objectKey("vol", true)).isEqualTo("vol/chunks/87/1/1234567_2_2097152");
  }

  @Test
  void aKeyIsVersionedAndLeadsOnlyToBlocks() {
    assertThat(BLOCK.key("00ff").name()).isEqualTo("v1/00ff/1234567_2");
    assertThat(SliceBlock.of(BLOCK.key("00ff"))).isEqualTo(BLOCK);
    assertThatThrownBy(() -> SliceBlock.of(BlockKey.of("v1/00ff/../../other", 1)))
        .isInstanceOf(LarderException.class);
  }
}
