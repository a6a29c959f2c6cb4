package io.larder.backend.volume.claim;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;
import static org.assertj.core.api.Assertions.fail;

import io.larder.backend.volume.Volume;
import io.larder.backend.volume.check.Fsck;
import io.larder.backend.volume.check.Problem;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.CopyWriter;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import io.larder.vfs.model.AttributeChange;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.NewNode;
import io.larder.vfs.model.RenameMode;
import java.lang.reflect.InvocationHandler;
import java.lang.reflect.Proxy;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.LongConsumer;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Takes, restores and deletes snapshots, and checks them with fsck and the JuiceFS client. */
@Tag("slow")
class SnapshotsTest {
  private static final String DESCRIBE = "{ " + ClaimDirectoriesTest.DESCRIBE + "; } | cat -v";
  private static final NewNode FILE =
      new NewNode(FileType.FILE, 0644, 0, 0, 0, 0, NewNode.NO_TARGET);

  /** Stands for the death of the process, after which nothing is cleaned up. */
  private static final class Crash extends RuntimeException {}

  private TestVolume stored;
  @AutoClose private Volume volume;
  private ClaimDirectories claims;
  private Snapshots snapshots;
  private TreeEditor editor;
  private long source;

  private void format(int trashDays) {
    stored = TestVolume.unformatted().format("--trash-days=" + trashDays, "--enable-acl");
    volume =
        Volume.open(
            Environment.SYSTEM,
            Access.of(Map.of("metaurl", stored.metaUrl()), false),
            Options.NONE);
    claims = new ClaimDirectories(Environment.SYSTEM, volume);
    snapshots = new Snapshots(Environment.SYSTEM, volume);
    editor = TreeEditor.withoutSession(volume);
    source = claims.create(List.of("source"), "a", 0, OptionalLong.empty()).inode();
  }

  private String inVolume(String script) {
    try (Mount mount = stored.mountJuiceFs("--enable-xattr", "--cache-size=0")) {
      return Command.script(script).in(mount.root()).output();
    }
  }

  private void addFiles(long directory, int count) {
    IntStream.range(0, count).forEach(i -> editor.create(directory, Name.of("f" + i), FILE));
  }

  private Snapshots.Snapshot take(LongConsumer afterEachBatch) {
    return snapshots.create(
        "t", CopySource.of(source).reportingTo(afterEachBatch), "id", "/source");
  }

  private long restore(CopySource files, long maxBytes) {
    return claims.create(List.of("restored"), "b", maxBytes, Optional.of(files)).inode();
  }

  private long storedBytes() {
    return stored.s3().bytesUnder(stored.bucket(), TestVolume.NAME + "/chunks/");
  }

  private void assertConsistent(long inodes) {
    var problems = new ArrayList<Problem>();
    Fsck.run(volume, false, problems::add);
    assertThat(problems).isEmpty();
    assertThat(volume.metadata().totals().inodes()).isEqualTo(inodes);
    assertThat(RedisServer.call(stored.metaUrl(), "KEYS", "larder:v1:copy:*"))
        .doesNotContain("copy");
  }

  @Test
  void aSnapshotSharesBlocksCannotBeChangedAndOutlivesItsSource() {
    format(0);
    String before =
        inVolume(
            """
            cd source; mkdir -p d/e many; head -c 5M /dev/urandom >d/large; ln d/large twin; ln d/large d/e/third
            ln -s /etc/passwd link; mkfifo fifo; ln fifo fifo2; mknod null c 1 3; : >empty; echo x >$'\\xff'
            for i in $(seq 9); do head -c 5000 /dev/urandom | dd of=patched bs=3000 seek=$i conv=notrunc status=none; done
            (cd many; touch $(seq 400)); ln many/1 many/400 d
            echo head >vast; truncate -s 600G vast; printf tail >>vast; chown 7:8 d/large .; chmod 4750 d/large; chmod 2770 d .
            setfattr -n user.note -v hello d/large .; setfacl -m u:9:r twin; setfacl -dm u:9:rx d .; touch -d @1000 d/e d empty .
            """
                + DESCRIBE);
    long objectBytes = storedBytes();
    long inodes = volume.metadata().totals().inodes();

    Snapshots.Snapshot snapshot = take(_ -> {});

    long top = snapshot.files().inode();
    assertThat(take(_ -> fail("it is copied again")).manifest()).isEqualTo(snapshot.manifest());
    assertThat(snapshot.manifest().spaceBytes())
        .isEqualTo(volume.metadata().measure(source).spaceBytes());
    assertThat(storedBytes()).isEqualTo(objectBytes);
    assertConsistent(2 * inodes + 1);
    long file = volume.metadata().lookup(top, Name.of("twin")).orElseThrow().inode();
    var truncation = new AttributeChange(null, null, null, null, null, 0L);
    assertThatThrownBy(() -> editor.data().setAttributes(null, file, truncation, true))
        .hasMessageContaining("immutable");
    assertThatThrownBy(() -> addFiles(top, 1)).hasMessageContaining("immutable");
    assertThat(
            inVolume(
                """
                head -c 6M /dev/urandom | dd of=source/twin conv=notrunc status=none; %s compact source/twin source/patched >/dev/null 2>&1
                cd .larder-snapshots
                for change in 'echo >>t/twin' ': >t/twin' 'rm t/empty' 'mkdir t/d/new' 'mv t/d t/c' 'mv t u' 'ln t/twin ../out'; do
                  (bash -c "$change" 2>&1 || true) | grep -c 'not permitted'
                done | tr -d '\\n'
                """
                    .formatted(Machine.program("juicefs"))))
        .isEqualTo("1111111");

    claims.delete(source, "a");
    TestVolume.juicefs("gc", "--compact", "--delete", stored.metaUrl()).output();
    long size = snapshot.manifest().spaceBytes();
    assertThatThrownBy(() -> restore(snapshot.files(), size - 1)).hasMessageContaining("quota");
    long restored = restore(snapshot.files(), size);
    assertConsistent(2 * inodes + 1);
    snapshots.delete("t");
    snapshots.delete("t");

    assertThat(snapshots.find("t")).isEmpty();
    assertThat(volume.metadata().xattrNames(restored, false))
        .containsExactlyInAnyOrder(ClaimDirectories.OWNER_TAG, Name.of("user.note"));
    assertThat(inVolume("cd restored; " + DESCRIBE)).isEqualTo(before);
    TestVolume.juicefs("fsck", stored.metaUrl()).output();
    assertConsistent(inodes + 1);
    claims.delete(restored, "b");
    assertThat(storedBytes()).isZero();
    assertConsistent(1);
  }

  @Test
  void deletingASnapshotFreesWhatOnlyItHeld() {
    format(0);
    inVolume("head -c 1M /dev/urandom >source/file");
    take(_ -> {});
    claims.delete(source, "a");
    assertThat(storedBytes()).isEqualTo(1 << 20);

    snapshots.delete("t");

    assertThat(storedBytes()).isZero();
    assertConsistent(1);
  }

  @Test
  void withATrashItsBlocksStayForTheSakeOfBackups() {
    format(1);
    inVolume("head -c 1M /dev/urandom >source/file");
    take(_ -> {});

    snapshots.delete("t");

    assertThat(RedisServer.call(stored.metaUrl(), "HLEN", "delSlices")).isEqualTo("1");
    assertThat(volume.metadata().hasEntries(VolumeTree.TRASH)).isFalse();
    assertConsistent(3);
  }

  @Test
  void anAttemptThatCrashesOrIsReplacedOrLosesAStepPublishesNothing() {
    format(0);
    addFiles(editor.ensureDirectory(source, Name.of("d"), 0755).inode(), 700);

    assertThatThrownBy(
            () ->
                take(
                    copied -> {
                      if (copied > 100) {
                        throw new Crash();
                      }
                    }))
        .isInstanceOf(Crash.class);
    assertThat(snapshots.find("t")).isEmpty();
    assertThat(volume.metadata().totals().inodes()).isGreaterThan(803);

    assertThatThrownBy(() -> take(_ -> snapshots.delete("t"))).hasMessageContaining("replaced");
    assertConsistent(703);

    // This is what a replica that lacks the last step would hold.
    String undo = "redis.call('HINCRBY', redis.call('KEYS', 'larder:v1:copy:*')[1], 'step', -1)";
    assertThatThrownBy(
            () ->
                take(
                    copied -> {
                      if (copied == 701) {
                        RedisServer.call(stored.metaUrl(), "EVAL", undo, 0);
                      }
                    }))
        .hasMessageContaining("Redis has lost a part");
    assertConsistent(703);

    Snapshots.Snapshot winner = take(_ -> take(_ -> {}));
    assertThat(volume.metadata().measure(winner.files().inode()).inodes()).isEqualTo(701);
    assertConsistent(1405);

    assertThatThrownBy(() -> restore(winner.files().reportingTo(_ -> snapshots.delete("t")), 0))
        .hasMessageContaining("was deleted");
    assertConsistent(703);
  }

  @Test
  void everyNameThatExistsThroughoutIsCopiedWhileItsFileIsReplacedAndItsDirectoryGrows() {
    format(1);
    addFiles(source, 600);
    var batches = new AtomicInteger();

    long top =
        take(_ -> {
              int batch = batches.incrementAndGet();
              for (int i = 0; batch <= 2 && i < 600; i++) {
                Name fresh = Name.of("new-" + batch + "-" + i);
                editor.create(source, fresh, FILE);
                if (i % 2 == 0) {
                  editor
                      .tree()
                      .rename(null, source, fresh, source, Name.of("f" + i), RenameMode.REPLACE);
                }
              }
            })
            .files()
            .inode();

    assertThat(batches).hasValueGreaterThan(2);
    assertThat(IntStream.range(0, 600))
        .allMatch(i -> volume.metadata().lookup(top, Name.of("f" + i)).isPresent());
    assertConsistent(volume.metadata().totals().inodes());
  }

  @Test
  void aLargeFileThatChangesBetweenItsStepsFailsTheCopy() {
    format(0);
    long file = editor.create(source, Name.of("vast"), FILE).inode();
    LongConsumer resize =
        bytes ->
            editor
                .data()
                .setAttributes(
                    null, file, new AttributeChange(null, null, null, null, null, bytes), true);
    resize.accept(1L << 40);
    long top = editor.ensureDirectory(VolumeTree.ROOT, Name.of("copy"), 0700).inode();
    CopyWriter real = volume.newWriterWithoutSession().copyInto(top, false, editor.inodes());
    InvocationHandler withWriter =
        (_, method, arguments) -> {
          if (method.getName().equals("copyChunks")) {
            resize.accept(2L << 40);
          }
          return method.invoke(real, arguments);
        };
    var writer =
        (CopyWriter)
            Proxy.newProxyInstance(
                getClass().getClassLoader(), new Class<?>[] {CopyWriter.class}, withWriter);

    assertThatThrownBy(
            () -> new TreeCopy(volume.metadata(), writer).copy(CopySource.of(source), top))
        .hasMessageContaining("'vast' is too large to be copied in one step, and changed");
  }

  @Test
  void aSnapshotOfTheWholeVolumeHoldsNoOtherSnapshotAndManyDirectoriesShareABatch() {
    format(0);
    for (int i = 0; i < 200; i++) {
      addFiles(editor.ensureDirectory(source, Name.of("d" + i), 0755).inode(), 2);
    }
    var batches = new AtomicInteger();
    take(_ -> batches.incrementAndGet());

    long whole = snapshots.create("w", CopySource.of(VolumeTree.ROOT), "all", "/").files().inode();

    assertThat(batches).hasValueLessThan(10);
    assertThat(volume.metadata().measure(whole).inodes()).isEqualTo(601);
    snapshots.delete("t");
    snapshots.delete("w");
    assertConsistent(602);
  }
}
