package io.larder.backend.bucket.inode;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.bucket.ObjectVersion;
import java.time.Instant;
import org.junit.jupiter.api.Test;

/** Tests when a decoded inode is reused. */
class InodeDecoderTest {
  @Test
  void aResultIsReusedOnlyForTheSameInodeAndBytes() {
    var decoder = new InodeDecoder();
    BucketInode node = BucketInode.of(2, new ObjectVersion("key", "tag", 3), Instant.EPOCH);
    BucketInode changed = node.withState(BucketInode.State.UNLINKED);

    BucketInode first = decoder.decode(2, InodeCodec.encode(node));

    assertThat(decoder.decode(2, InodeCodec.encode(node))).isSameAs(first).isEqualTo(node);
    assertThat(decoder.decode(2, InodeCodec.encode(changed))).isEqualTo(changed);
    for (long inode = 3; inode < 1000; inode++) {
      assertThat(decoder.decode(inode, InodeCodec.encode(changed)).inode()).isEqualTo(inode);
    }
  }
}
