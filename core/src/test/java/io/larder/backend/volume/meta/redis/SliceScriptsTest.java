package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.Slice.CHUNK_BYTES;
import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.meta.redis.ScriptVolume.SESSION;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.format.Slice;
import io.larder.backend.volume.format.SliceRef;
import io.larder.base.Reason;
import io.larder.vfs.model.Allocation;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.UploadedSlice;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Chunk lists and the counts of references to slices: commits, holes, clones and compaction. */
class SliceScriptsTest {
  @AutoClose private final ScriptVolume volume = new ScriptVolume(0);
  private final long file = volume.file(ROOT, "file");

  private static Slice whole(int position, SliceRef slice) {
    return part(position, slice, 0, slice.sizeBytes());
  }

  private static Slice part(int position, SliceRef slice, int offset, int length) {
    return new Slice(position, slice.id(), slice.sizeBytes(), offset, length);
  }

  private static Slice hole(int position, int length) {
    return new Slice(position, 0, 0, 0, length);
  }

  private void delete(String name, long inode) {
    volume.unlink(ROOT, name);
    volume.data.discard(SESSION, inode);
  }

  @Test
  void aCommitAppendsItsRecordsInOrderAndNeverShortensTheFile() {
    long largeId = (1L << 52) + 1;
    volume.data.commit(
        volume.nextRequest(),
        file,
        List.of(
            new UploadedSlice(CHUNK_BYTES + 5L, 100, 10),
            new UploadedSlice(7, largeId, 3),
            new UploadedSlice(0, 101, 8)),
        Instant.EPOCH,
        List.of());

    assertThat(volume.records(file, 0))
        .containsExactly(new Slice(7, largeId, 3, 0, 3), new Slice(0, 101, 8, 0, 8));
    assertThat(volume.records(file, 1)).containsExactly(new Slice(5, 100, 10, 0, 10));
    assertThat(volume.chunkLengths).isEqualTo(Map.of("c" + file + "_0", 2, "c" + file + "_1", 1));
    volume.write(file, 0, 1);
    assertThat(volume.metadata.attributes(file).lengthBytes()).isEqualTo(CHUNK_BYTES + 15L);
  }

  @Test
  void commitsWithTheSameTimeGiveDifferentModificationTimes() {
    var times = new ArrayList<Instant>();
    for (int i = 0; i < 3; i++) {
      volume.write(file, 0, 1);
      times.add(volume.metadata.attributes(file).modified());
    }
    assertThat(times).doesNotHaveDuplicates().isSorted();
  }

  @Test
  void onlyARegularFileTakesSlices() {
    long fifo = volume.create(ROOT, "fifo", FileType.FIFO);
    volume.assertRefused(Reason.INVALID_INPUT, () -> volume.write(fifo, 0, 1));
    volume.assertRefused(Reason.IS_A_DIRECTORY, () -> volume.write(ROOT, 0, 1));
    volume.assertRefused(Reason.NO_SUCH_ENTRY, () -> volume.write(999, 0, 1));
  }

  @Test
  void aTruncationFreesWholeChunksAndCoversTheRestWithAHole() {
    SliceRef kept = volume.write(file, 0, 100);
    SliceRef dropped = volume.write(file, 2L * CHUNK_BYTES, 100);

    volume.truncate(file, 40);

    assertThat(volume.records(file, 0)).containsExactly(whole(0, kept), hole(40, CHUNK_BYTES - 40));
    assertThat(volume.keys()).doesNotContainKeys("c" + file + "_1", "c" + file + "_2");
    assertThat(volume.freed).containsExactly(dropped);
  }

  @Test
  void aHugeSparseFileIsTruncatedByTheChunksThatItHas() {
    SliceRef kept = volume.write(file, 0, 100);
    SliceRef dropped = volume.write(file, 1L << 50, 100);

    volume.truncate(file, CHUNK_BYTES);

    assertThat(volume.records(file, 0)).containsExactly(whole(0, kept));
    assertThat(volume.freed).containsExactly(dropped);
  }

  @Test
  void aPunchedHoleEndsWithTheFile() {
    SliceRef slice = volume.write(file, 0, 100);

    Attributes after = volume.data.allocate(null, file, new Allocation(60, 1000, true, true));

    assertThat(after.lengthBytes()).isEqualTo(100);
    assertThat(volume.records(file, 0)).containsExactly(whole(0, slice), hole(60, 40));
  }

  @Test
  void aCloneRefersOnlyToWhatShowsOfItsSourceAndOutlivesIt() {
    SliceRef hidden = volume.write(file, 10, 10);
    SliceRef under = volume.write(file, 0, 100);
    SliceRef over = volume.write(file, 40, 20);
    long clone = volume.file(ROOT, "clone");

    assertThat(volume.data.copy(null, file, 0, clone, 0, 1000).bytes()).isEqualTo(100);
    assertThat(volume.records(clone, 0))
        .containsExactlyInAnyOrder(part(0, under, 0, 40), whole(40, over), part(60, under, 60, 40));
    assertThat(volume.hash(RedisKeys.SLICE_REFERENCES))
        .isEqualTo(Map.of(RedisValues.fieldOf(under), "2", RedisValues.fieldOf(over), "1"));

    delete("file", file);
    assertThat(volume.freed).containsExactly(hidden);
    delete("clone", clone);
    assertThat(volume.freed).containsExactlyInAnyOrder(hidden, under, over);
  }

  @Test
  void aCopyIsSplitWhereAChunkOfItsTargetEnds() {
    SliceRef slice = volume.write(file, 0, 100);
    long target = volume.file(ROOT, "target");

    volume.data.copy(null, file, 10, target, CHUNK_BYTES - 30, 50);

    assertThat(volume.records(target, 0)).containsExactly(part(CHUNK_BYTES - 30, slice, 10, 30));
    assertThat(volume.records(target, 1)).containsExactly(part(0, slice, 40, 20));
    volume.assertWritesNothing(
        () -> assertThat(volume.data.copy(null, file, 100, target, 0, 1).bytes()).isZero());
  }

  @Test
  void aHoleThatIsCopiedHidesWhatTheTargetHad() {
    volume.truncate(file, 10);
    long target = volume.file(ROOT, "target");
    SliceRef old = volume.write(target, 0, 100);

    volume.data.copy(null, file, 0, target, 20, 10);

    assertThat(volume.records(target, 0)).containsExactly(whole(0, old), hole(20, 10));
  }

  @Test
  void compactionKeepsLaterWritesOnTopAndLeavesTheAttributes() {
    SliceRef large = volume.write(file, 0, 1000);
    SliceRef first = volume.write(file, 990, 20);
    SliceRef second = volume.write(file, 1010, 20);
    List<Slice> old = volume.records(file, 0);
    SliceRef later = volume.write(file, 0, 1030);
    Attributes before = volume.metadata.attributes(file);
    Slice kept = part(0, large, 0, 990);
    var fresh = new Slice(990, 500, 40, 0, 40);

    assertThat(volume.data.replaceRecords(file, 0, old, List.of(kept), List.of(fresh))).isTrue();

    assertThat(volume.records(file, 0))
        .containsExactlyInAnyOrder(kept, fresh, whole(0, later))
        .endsWith(whole(0, later));
    assertThat(volume.freed).containsExactlyInAnyOrder(first, second);
    assertThat(volume.metadata.attributes(file)).isEqualTo(before);
  }

  @Test
  void compactionOfAChunkThatHasChangedWritesNothing() {
    volume.write(file, 0, 10);
    List<Slice> old = volume.records(file, 0);
    volume.truncate(file, 0);
    volume.write(file, 0, 10);

    volume.assertWritesNothing(
        () ->
            assertThat(
                    volume.data.replaceRecords(
                        file, 0, old, List.of(), List.of(new Slice(0, 500, 10, 0, 10))))
                .isFalse());
  }

  @Test
  void aDeletedFileIsFreedInStepsAndALiveOneNever() {
    List<SliceRef> slices =
        Stream.of(0L, 64L, 130L).map(index -> volume.write(file, index * CHUNK_BYTES, 1)).toList();
    volume.data.freeOrphan(file, 0);
    assertThat(volume.freed).isEmpty();

    delete("file", file);

    assertThat(volume.freed).isEqualTo(slices);
    assertThat(volume.keys()).doesNotContainKey("delfiles");
  }

  @Test
  void theCountOfAnUnusedSliceStaysUntilItsObjectsAreDeleted() {
    SliceRef unused = volume.write(file, 0, 10);
    volume.truncate(file, 0);
    SliceRef shared = volume.write(file, 0, 10);
    volume.data.copy(null, file, 0, file, 10, 10);

    volume.data.forget(List.of(unused, shared), false);
    assertThat(volume.hash(RedisKeys.SLICE_REFERENCES))
        .containsOnlyKeys(RedisValues.fieldOf(unused), RedisValues.fieldOf(shared));
    volume.data.forget(List.of(unused, shared), true);
    assertThat(volume.hash(RedisKeys.SLICE_REFERENCES))
        .containsOnlyKeys(RedisValues.fieldOf(shared));
  }
}
