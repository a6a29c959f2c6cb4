package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.Slice.CHUNK_BYTES;
import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.format.VolumeTree.TRASH;
import static io.larder.vfs.model.RenameMode.REPLACE;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.volume.format.Quota;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.base.Reason;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** What deletion does on a volume that has a trash. */
class TrashScriptsTest {
  private static final int SKIPS_TRASH = 0x20;

  @AutoClose private final ScriptVolume volume = new ScriptVolume(1);

  private long parentOf(long inode) {
    return volume.metadata.attributes(inode).parent();
  }

  @Test
  void aDeletedFileMovesToTheDirectoryOfItsHourAndLeavesItsQuota() {
    volume.tree.setQuota(ROOT, new Quota(0, 10, 0, 0));
    long file = volume.file(ROOT, "file");
    volume.write(file, 0, 10);

    volume.unlink(ROOT, "file");

    Attributes deleted = volume.metadata.attributes(file);
    Name hour = Name.of(VolumeTree.TRASH_HOUR.format(deleted.changed()));
    assertThat(volume.metadata.lookup(TRASH, hour).map(Attributes::inode)).contains(TRASH + 1);
    assertThat(volume.metadata.lookup(TRASH + 1, Name.of("1-" + file + "-file"))).contains(deleted);
    assertThat(volume.metadata.quota(ROOT)).contains(new Quota(0, 10, 0, 0));
    assertThat(volume.client.sessions().unlinkedFiles()).isEmpty();
  }

  @Test
  void aFileThatARenameReplacesIsKeptUnderANameThatFits() {
    String name = "n".repeat(255);
    long replaced = volume.file(ROOT, name);
    volume.file(ROOT, "new");

    volume.rename(ROOT, "new", ROOT, name, REPLACE);

    assertThat(volume.hash("d" + parentOf(replaced)))
        .containsOnlyKeys(("1-" + replaced + "-" + name).substring(0, 255));
  }

  @Test
  void aFullVolumeStillDeletes() {
    long file = volume.file(ROOT, "file");
    volume.limit(4096, 1);

    volume.unlink(ROOT, "file");

    assertThat(parentOf(file)).isEqualTo(TRASH + 1);
  }

  @Test
  void theTrashTakesNoChangesButRemovals() {
    long directory = volume.directory(ROOT, "directory");
    long file = volume.file(ROOT, "file");
    volume.file(ROOT, "live");
    volume.rmdir(ROOT, "directory");
    volume.unlink(ROOT, "file");
    long hour = parentOf(file);
    String hourName = VolumeTree.TRASH_HOUR.format(volume.metadata.attributes(file).changed());

    volume.assertRefused(Reason.NOT_PERMITTED, () -> volume.file(hour, "new"));
    volume.assertRefused(
        Reason.NOT_PERMITTED, () -> volume.rename(ROOT, "live", hour, "live", REPLACE));
    volume.assertRefused(
        Reason.NOT_PERMITTED, () -> volume.rename(TRASH, hourName, ROOT, "hour", REPLACE));
    volume.assertRefused(Reason.NO_SUCH_ENTRY, () -> volume.file(directory, "new"));
    volume.assertRefused(Reason.IN_TRASH, () -> volume.truncate(file, 1));

    volume.unlink(hour, "1-" + file + "-file");
    assertThat(volume.client.sessions().unlinkedFiles()).containsExactly(file);
  }

  @Test
  void aDirectoryThatIsRestoredGetsItsStatisticsBack() {
    long directory = volume.directory(ROOT, "directory");
    volume.rmdir(ROOT, "directory");
    assertThat(volume.hash("dirUsedSpace")).doesNotContainKey("" + directory);

    volume.rename(parentOf(directory), "1-" + directory + "-directory", ROOT, "back", REPLACE);

    assertThat(volume.hash("dirUsedSpace")).containsEntry("" + directory, "0");
  }

  @Test
  void aDirectoryPassesOnItsFlagToSkipTheTrash() {
    long directory = volume.directory(ROOT, "directory");
    volume.setFlags(directory, SKIPS_TRASH);
    long file = volume.file(directory, "file");

    volume.unlink(directory, "file");

    assertThat(volume.client.sessions().unlinkedFiles()).containsExactly(file);
    assertThat(volume.hash("d" + TRASH)).isEmpty();
  }

  @Test
  void slicesThatLeaveAFileAreKeptAsLongAsTheTrash() {
    long file = volume.file(ROOT, "file");
    SliceRef first = volume.write(file, 0, 10);
    SliceRef second = volume.write(file, CHUNK_BYTES, 20);

    volume.truncate(file, 0);
    assertThat(volume.freed).isEmpty();
    String field = volume.hash(RedisKeys.DELAYED_SLICES).keySet().iterator().next();
    assertThat(field)
        .isEqualTo(first.id() + "_" + volume.metadata.attributes(file).changed().getEpochSecond());

    volume.data.freeDelayed(field);
    volume.data.freeDelayed(field);
    assertThat(volume.freed).containsExactlyInAnyOrder(first, second);
    assertThat(volume.hash(RedisKeys.SLICE_REFERENCES))
        .isEqualTo(Map.of(RedisValues.fieldOf(first), "-1", RedisValues.fieldOf(second), "-1"));
  }
}
