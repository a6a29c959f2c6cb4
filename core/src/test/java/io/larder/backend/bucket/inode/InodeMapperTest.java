package io.larder.backend.bucket.inode;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.bucket.ObjectVersion;
import io.larder.backend.bucket.listing.ListingEntry;
import io.larder.base.concurrent.Environment;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Test;

class InodeMapperTest {
  private final Map<Long, byte[]> records = new HashMap<>();
  private final List<Long> held = new ArrayList<>();
  private long renames;

  /** A table whose evictions the test makes itself. */
  private final InodeTable table =
      new InodeTable() {
        @Override
        public BucketInode get(long inode) {
          return records.containsKey(inode) ? InodeCodec.decode(inode, records.get(inode)) : null;
        }

        @Override
        public void put(BucketInode node) {
          records.put(node.inode(), InodeCodec.encode(node));
        }
      };

  private final InodeMapper inodes =
      new InodeMapper(Environment.SYSTEM, "", table, table, () -> held, () -> renames);

  private long lookup(String etag) {
    return inodes.of("", new ListingEntry("file", etag, 1, 0)).inode();
  }

  @Test
  void anOpenFileThatWasChangedKeepsItsInodeThroughEvictions() {
    long inode = lookup("first");
    held.add(inode);
    inodes.install(inode, node -> node.withVersion(new ObjectVersion("file", "second", 1)));
    records.keySet().retainAll(held);
    assertThat(lookup("second")).isEqualTo(inode);
    assertThat(lookup("first"))
        .as("the old contents, put back by another client")
        .isNotEqualTo(inode);
  }

  @Test
  void aNewDirectoryNeverGetsTheNumberOfOneThatWasRenamedAway() {
    var numbers = new HashSet<Long>();
    for (int step = 0; step < 3; step++) {
      long inode = inodes.directories().at("partial/").inode();
      assertThat(numbers.add(inode)).isTrue();
      renames++;
      inodes.directories().move("partial/", step + "/");
      renames++;
      assertThat(inodes.directories().at(step + "/").inode()).isEqualTo(inode);
      records.clear();
    }
  }
}
