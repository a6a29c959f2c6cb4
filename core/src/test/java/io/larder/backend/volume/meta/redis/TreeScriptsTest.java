package io.larder.backend.volume.meta.redis;

import static io.larder.backend.volume.format.VolumeTree.ROOT;
import static io.larder.backend.volume.meta.redis.ScriptVolume.SESSION;
import static io.larder.vfs.model.RenameMode.EXCHANGE;
import static io.larder.vfs.model.RenameMode.NO_REPLACE;
import static io.larder.vfs.model.RenameMode.REPLACE;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.entry;

import io.larder.backend.volume.format.Acl;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.Reason;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.XattrAction;
import java.nio.ByteBuffer;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.assertj.core.api.ThrowableAssert.ThrowingCallable;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import redis.clients.jedis.Protocol.Command;

/** What the scripts for names, extended attributes and ACLs do to the keys. */
class TreeScriptsTest {
  private static final int IMMUTABLE = 1;
  private static final int APPEND_ONLY = 2;
  private static final Name NOTE = Name.of("user.note");

  @AutoClose private final ScriptVolume volume = new ScriptVolume(0);

  @Test
  void aSymbolicLinkLeavesNoKeyBehind() {
    long link = volume.create(ROOT, "link", FileType.SYMLINK);
    volume.tree.changeXattr(null, link, NOTE, XattrAction.SET, new byte[] {1});
    volume.link(link, ROOT, "twin");
    assertThat(volume.keys())
        .containsEntry("s" + link, "target")
        .containsKeys("i" + link, "x" + link, "p" + link);

    volume.unlink(ROOT, "link");
    volume.unlink(ROOT, "twin");

    assertThat(volume.keys())
        .doesNotContainKeys("d1", "i" + link, "s" + link, "x" + link, "p" + link);
  }

  @Test
  void aFileThatLosesItsLastNameStaysWithTheSessionUntilItIsDiscarded() {
    long file = volume.file(ROOT, "file");
    SliceRef slice = volume.write(file, 0, 5000);

    volume.unlink(ROOT, "file");
    assertThat(volume.client.sessions().unlinkedFiles()).containsExactly(file);
    assertThat(volume.keys().get("allSessions")).startsWith("[" + SESSION + ",");
    assertThat(volume.metadata.totals()).isEqualTo(new MetaReader.Totals(8192, 1));
    volume.assertRefused(Reason.NO_SUCH_ENTRY, () -> volume.link(file, ROOT, "back"));

    volume.data.discard(SESSION + 1, file);
    assertThat(volume.records(file, 0)).hasSize(1);

    volume.data.discard(SESSION, file);
    assertThat(volume.freed).containsExactly(slice);
    assertThat(volume.keys())
        .doesNotContainKeys("i" + file, "c" + file + "_0", "session" + SESSION, "delfiles");
  }

  @Test
  void hardLinksAreCountedForEachDirectory() {
    long directory = volume.directory(ROOT, "directory");
    long file = volume.file(ROOT, "a");
    volume.link(file, directory, "b");
    volume.link(file, directory, "c");
    assertThat(volume.metadata.parents(file)).isEqualTo(Map.of(ROOT, 1L, directory, 2L));

    volume.rename(ROOT, "a", directory, "a", REPLACE);
    assertThat(volume.metadata.parents(file)).isEqualTo(Map.of(directory, 3L));
    volume.assertWritesNothing(() -> volume.rename(directory, "a", directory, "b", REPLACE));
  }

  @Test
  void aChangeOfNamesReportsTheDirectoriesAsTheyAreStored() {
    long directory = volume.directory(ROOT, "directory");
    volume.directory(ROOT, "moved");
    var reported = new ArrayList<Attributes>();

    volume
        .client
        .writer()
        .tree(reported::add)
        .rename(null, ROOT, Name.of("moved"), directory, Name.of("moved"), REPLACE);

    assertThat(reported)
        .containsExactly(volume.metadata.attributes(ROOT), volume.metadata.attributes(directory));
  }

  @Test
  void refusedChangesOfNamesWriteNothing() {
    long full = volume.directory(ROOT, "full");
    long inner = volume.directory(full, "inner");
    volume.directory(ROOT, "empty");
    long file = volume.file(ROOT, "file");

    volume.assertRefused(Reason.EXISTS, () -> volume.file(ROOT, "full"));
    volume.assertRefused(Reason.NOT_A_DIRECTORY, () -> volume.file(file, "child"));
    volume.assertRefused(Reason.NO_SUCH_ENTRY, () -> volume.file(999, "child"));
    volume.assertRefused(Reason.NOT_PERMITTED, () -> volume.file(ROOT, ".trash"));
    volume.assertRefused(
        Reason.CORRUPT,
        () ->
            volume.tree.create(null, ROOT, Name.of("new"), file, ScriptVolume.node(FileType.FILE)));
    volume.assertRefused(Reason.EXISTS, () -> volume.link(file, ROOT, "empty"));
    volume.assertRefused(Reason.NOT_PERMITTED, () -> volume.link(inner, ROOT, "new"));
    volume.assertRefused(Reason.NO_SUCH_NAME, () -> volume.unlink(ROOT, "absent"));
    volume.assertRefused(Reason.IS_A_DIRECTORY, () -> volume.unlink(ROOT, "empty"));
    volume.assertRefused(Reason.NOT_A_DIRECTORY, () -> volume.rmdir(ROOT, "file"));
    volume.assertRefused(Reason.NOT_EMPTY, () -> volume.rmdir(ROOT, "full"));
    volume.assertRefused(
        Reason.EXISTS, () -> volume.rename(ROOT, "file", ROOT, "empty", NO_REPLACE));
    volume.assertRefused(
        Reason.NO_SUCH_NAME, () -> volume.rename(ROOT, "file", ROOT, "absent", EXCHANGE));
    volume.assertRefused(
        Reason.INVALID_INPUT, () -> volume.rename(ROOT, "full", inner, "loop", REPLACE));
    // These are refused after the removal of the old name has been planned.
    volume.assertRefused(
        Reason.NOT_EMPTY, () -> volume.rename(ROOT, "empty", ROOT, "full", REPLACE));
    volume.assertRefused(
        Reason.IS_A_DIRECTORY, () -> volume.rename(ROOT, "file", ROOT, "empty", REPLACE));
    volume.assertRefused(
        Reason.INVALID_INPUT, () -> volume.rename(full, "inner", ROOT, "full", EXCHANGE));
  }

  @ParameterizedTest
  @ValueSource(ints = {IMMUTABLE, APPEND_ONLY})
  void theFlagsThatJuiceFsSetsAreObeyed(int flag) {
    long directory = volume.directory(ROOT, "directory");
    volume.file(directory, "child");
    long file = volume.file(ROOT, "file");
    volume.write(file, 0, 10);
    volume.setFlags(directory, flag);
    volume.setFlags(file, flag);

    List.<ThrowingCallable>of(
            () -> volume.unlink(ROOT, "file"),
            () -> volume.unlink(directory, "child"),
            () -> volume.link(file, ROOT, "new"),
            () -> volume.rename(ROOT, "file", ROOT, "new", REPLACE),
            () -> volume.rename(directory, "child", ROOT, "new", REPLACE),
            () -> volume.truncate(file, 0),
            () -> volume.write(file, 9, 10),
            () -> volume.tree.setAcl(null, file, false, Optional.empty(), false),
            () -> volume.tree.changeXattr(null, file, NOTE, XattrAction.SET, new byte[1]))
        .forEach(call -> volume.assertRefused(Reason.NOT_PERMITTED, call));
    if (flag == IMMUTABLE) {
      volume.assertRefused(Reason.NOT_PERMITTED, () -> volume.write(file, 10, 10));
      volume.assertRefused(Reason.NOT_PERMITTED, () -> volume.file(directory, "new"));
    } else {
      volume.write(file, 10, 10);
      volume.file(directory, "new");
      assertThat(volume.metadata.inodeRecord(file).flags()).isEqualTo(APPEND_ONLY);
    }
  }

  @Test
  void aNameWhoseInodeIsGoneCanBeRemoved() {
    volume.redis.call(
        Command.HSET, "d1", "dangling", ByteBuffer.allocate(9).put((byte) 1).putLong(999).array());
    assertThat(volume.metadata.lookup(ROOT, Name.of("dangling"))).isEmpty();

    volume.unlink(ROOT, "dangling");

    assertThat(volume.hash("d1")).isEmpty();
  }

  @Test
  void extendedAttributesAreFieldsOfOneHash() {
    long file = volume.file(ROOT, "file");
    volume.assertRefused(
        Reason.NO_SUCH_XATTR,
        () -> volume.tree.changeXattr(null, file, NOTE, XattrAction.REPLACE, new byte[1]));
    volume.assertRefused(
        Reason.NO_SUCH_XATTR,
        () -> volume.tree.changeXattr(null, file, NOTE, XattrAction.REMOVE, new byte[0]));

    volume.tree.changeXattr(null, file, NOTE, XattrAction.CREATE, new byte[] {0, 'a'});
    assertThat(volume.hash("x" + file)).containsExactly(entry("user.note", "\0a"));
    volume.assertRefused(
        Reason.EXISTS,
        () -> volume.tree.changeXattr(null, file, NOTE, XattrAction.CREATE, new byte[1]));

    volume.tree.changeXattr(null, file, NOTE, XattrAction.REMOVE, new byte[0]);
    assertThat(volume.keys()).doesNotContainKey("x" + file);
  }

  @Test
  void equalAclsAreStoredOnceAndNeverChanged() {
    var acl = new Acl(7, 5, 0, 7, List.of(new Acl.Named(9, 6)), List.of());
    long directory = volume.directory(ROOT, "directory");
    volume.tree.setAcl(null, directory, true, Optional.of(acl), false);
    long first = volume.file(directory, "first");
    long second = volume.file(directory, "second");
    assertThat(volume.hash("acl")).containsOnlyKeys("1");
    assertThat(volume.metadata.attributes(first).mode()).isEqualTo(0770);

    volume.data.setAttributes(
        null, first, new AttributeChange(0640, null, null, null, null, null), false);

    assertThat(volume.keys()).containsEntry("aclMaxId", "2");
    assertThat(accessAcl(first)).contains(new Acl(6, 5, 0, 4, acl.users(), List.of()));
    assertThat(accessAcl(second)).contains(acl);
  }

  private Optional<Acl> accessAcl(long inode) {
    return volume.metadata.acl(volume.metadata.inodeRecord(inode).accessAcl());
  }
}
