package io.larder.vfs.read;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.DirEntry;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.time.Instant;
import java.util.stream.LongStream;
import org.junit.jupiter.api.Test;

/** Tests the detection of files that are read in order, and the batches that are taken for them. */
class FileOrdersTest {
  private static final int FILES = 100;

  /** Each file is named after its inode, and the listing is in descending order. */
  private final FileOrders orders =
      new FileOrders(LongStream.range(0, FILES).mapToObj(index -> file(FILES - index)).toList());

  private static DirEntry file(long inode) {
    Instant time = Instant.EPOCH;
    return new DirEntry(
        Name.of("" + inode),
        new Attributes(inode, FileType.FILE, 0644, 0, 0, time, time, time, 1, 1, 0, 1));
  }

  private FileOrders.Run read(long... inodes) {
    return LongStream.of(inodes).mapToObj(orders::read).toList().getLast();
  }

  @Test
  void runsAreFoundInTheOrdersOfTheListingOfNamesAndOfNumbers() {
    assertThat(read(62, 61, 60).takeNext(2, 0)).containsExactly(59L, 58L);
    assertThat(read(19, 2, 20).takeNext(2, 0)).containsExactly(21L, 22L);
    assertThat(read(8, 9, 10).takeNext(2, 0)).containsExactly(11L, 12L);
  }

  @Test
  void aFileThatWasNotListedIsInNoRun() {
    assertThat(orders.read(FILES + 1)).isNull();
  }

  @Test
  void filesAreTakenOnceAndInBatches() {
    assertThat(read(30, 31).takeNext(4, 2)).containsExactly(32L, 33L, 34L, 35L);
    assertThat(read(32).takeNext(4, 2)).isEmpty();
    assertThat(read(33).takeNext(4, 2)).containsExactly(36L, 37L);
  }

  @Test
  void theLastBatchOfADirectoryMayBeShort() {
    assertThat(read(6, 5).takeNext(3, 3)).containsExactly(4L, 3L, 2L);
    assertThat(read(4).takeNext(3, 3)).containsExactly(1L);
  }
}
