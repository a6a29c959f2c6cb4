package io.larder.backend.volume.dump;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.VolumeBucket;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.maintenance.SliceDeleter;
import io.larder.backend.volume.meta.MetaLoader;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.backend.volume.tree.TreeEditor;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.TestVolume;
import io.larder.vfs.model.Name;
import io.larder.warmup.WarmupProgress;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.BooleanSupplier;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Loses a volume's Redis, and loads its backups. */
@Tag("slow")
class VolumeRestoreTest {
  @AutoClose private BackedUpVolume test;
  private Sensitive key = Sensitive.NONE;
  private int shards;

  private RestoreRecord load(String backup, String uuid, String id) throws IOException {
    try (var bucket = new VolumeBucket(test.access, TestVolume.NAME, shards)) {
      return new VolumeRestore(test.env, test.access, key)
          .loadBackup(bucket, new VolumeRestore.Request(backup, uuid, id), _ -> {})
          .record();
    }
  }

  @Test
  void anEncryptedShardedVolumeIsRestoredOnceFromTheChosenBackupWithItsDamageNamed()
      throws IOException {
    Path pem = Machine.scratch("key").resolve("key.pem");
    Command.of("openssl", "genrsa", "-out", pem, "2048").output();
    test = new BackedUpVolume("--encrypt-rsa-key=" + pem, "--shards=2", "--trash-days=0");
    shards = 2;
    test.run("printf 1 >kept; printf 22 >gone");
    test.backUp();
    Instant between = test.env.now();
    test.advance(Duration.ofMinutes(1));
    test.run("printf 333 >newer");
    String newer = test.backUp();
    Files.delete(test.blocksOf(2).getFirst());

    key = FormatSettings.encryptionKey(Files.readString(pem));
    assertThatThrownBy(() -> load("", "", "first"))
        .hasMessageContaining("it holds a volume, which is never overwritten");
    test.redis("FLUSHDB");
    assertThatThrownBy(() -> load("", "another", "first"))
        .hasMessageEndingWith("and not of another");
    assertThat(test.redis("DBSIZE")).isEqualTo("0");

    RestoreRecord done = load(between.toString(), test.volume.uuid(), "first");
    assertThat(done.outcome().damage()).containsExactly("/gone has blocks that are gone");
    assertThat(test.run("ls; cat kept; printf 444 >since")).isEqualTo("gone\nkept\n1");
    assertThat(load("", "", "first")).as("a repeat changes nothing").isEqualTo(done);
    assertThat(test.problems()).singleElement().asString().startsWith("/gone needs");

    // JuiceFS has written since the load, and has overwritten no block of the lost file.
    var request = new DirectoryRestore.Request(newer, "/", "/later", false, "", false, "");
    assertThat(
            DirectoryRestore.run(test.env, test.volume, request, _ -> {}).outcome().damagedFiles())
        .isEqualTo(1);
    assertThat(test.run("cat later/newer since")).isEqualTo("333444");
  }

  @Test
  void aLoadReplacesOneThatWasKilledWhichCanWriteNothingMore() throws IOException {
    test = new BackedUpVolume();
    TreeEditor oldClient = TreeEditor.withoutSession(test.volume);
    oldClient.ensureDirectory(VolumeTree.ROOT, Name.of("old"), 0755);
    test.backUp();
    long lost =
        TreeEditor.withoutSession(test.volume)
            .ensureDirectory(VolumeTree.ROOT, Name.of("lost"), 0755)
            .inode();
    test.redis("FLUSHDB");
    test.redis("SET", "allSessions", "of JuiceFS");
    assertThatThrownBy(() -> load("", "", ""))
        .hasMessageContaining("has the key 'allSessions'; stop all JuiceFS clients");
    test.redis("FLUSHDB");
    test.redis("SET", "larder:v1:warmup:of-an-old-release", "{}");

    MetaLoader killed = test.volume.engine().newLoader();
    killed.add(new RecordWrite.SetInode(InodeRecord.newTopDirectory(77, 0755, Instant.EPOCH)));
    killed.flush();
    String keys = test.redis("DBSIZE");
    assertThatThrownBy(() -> oldClient.tree().remove(null, VolumeTree.ROOT, Name.of("old"), true))
        .hasMessageContaining("emptied or loaded");
    assertThatThrownBy(test.volume::refresh).hasMessageContaining("holds no volume");
    test.volume
        .coordinator()
        .progressStore("running")
        .publish(Json.read("{}", WarmupProgress.class, "progress"));
    assertThat(test.redis("DBSIZE")).isEqualTo(keys);

    MetaLoader alsoKilled = test.volume.engine().newLoader();
    assertThatThrownBy(() -> killed.finish(test.volume.settings()))
        .hasMessageContaining("a later load has taken its place");
    killed.abort();
    alsoKilled.flush();
    load("", "", "");
    alsoKilled.abort();

    assertThat(test.problems()).isEmpty();
    assertThat(Long.parseLong(test.run("mkdir new; stat -c %i new"))).isGreaterThan(lost + 1024);
  }

  @Test
  void aBackupOfAnotherVolumeOfTheSameNameIsRefused() throws IOException {
    test = new BackedUpVolume();
    test.backUp();
    Files.writeString(test.bucket.resolve("data/juicefs_uuid"), "another");
    test.redis("FLUSHDB");

    assertThatThrownBy(() -> load("", "", ""))
        .hasMessageContaining("holds another under the name 'data'");
    assertThat(test.redis("DBSIZE")).isEqualTo("0");
  }

  @Test
  void theFirstDataAndEachDoublingAreBackedUpWithoutWaitingForThePeriod() {
    test = new BackedUpVolume();
    var scheduler = new BackupScheduler(test.env, test.volume, Optional::empty);
    BooleanSupplier isMadeAMinuteLater =
        () -> {
          test.advance(Duration.ofMinutes(1));
          return scheduler.backUpIfDue(Duration.ofHours(1), Duration.ofMinutes(6));
        };
    assertThat(isMadeAMinuteLater.getAsBoolean()).as("of the empty volume").isTrue();
    assertThat(isMadeAMinuteLater.getAsBoolean()).isFalse();

    test.run("mkdir a b c d; touch a/file");
    assertThat(scheduler.backUpIfDue(Duration.ofHours(1), Duration.ofMinutes(6))).isTrue();
    assertThat(isMadeAMinuteLater.getAsBoolean()).isFalse();

    test.run("echo data >a/file");
    assertThat(isMadeAMinuteLater.getAsBoolean()).as("the first contents").isTrue();
    test.run("echo more >a/more");
    assertThat(isMadeAMinuteLater.getAsBoolean()).isFalse();
    test.run("head -c 1M /dev/zero >a/large");
    assertThat(isMadeAMinuteLater.getAsBoolean()).as("a doubling").isTrue();
    assertThat(isMadeAMinuteLater.getAsBoolean()).isFalse();
    test.advance(Duration.ofHours(1));
    assertThat(isMadeAMinuteLater.getAsBoolean()).isTrue();
  }

  @Test
  void whatABackupHoldsIsReadFromItsStartWhoeverMadeItAndHoweverLargeItIs() throws IOException {
    Path pem = Machine.scratch("key").resolve("key.pem");
    Command.of("openssl", "genrsa", "-out", pem, "2048").output();
    try (var encrypted = new BackedUpVolume("--encrypt-rsa-key=" + pem)) {
      TreeEditor editor = TreeEditor.withoutSession(encrypted.volume);
      for (int i = 0; i < 600; i++) {
        editor.ensureDirectory(VolumeTree.ROOT, Name.of(Hashing.randomHex(127)), 0755);
      }
      BackupStore.Backup large = BackupStore.of(encrypted.volume).choose(encrypted.backUp());
      assertThat(large.lengthBytes()).isGreaterThan(64 << 10);
      assertThat(BackupCoverage.of(encrypted.volume, large))
          .isEqualTo(BackupCoverage.current(encrypted.volume));
    }

    test = new BackedUpVolume();
    test.run("echo data >file");
    Path theirs =
        Files.createDirectories(test.bucket.resolve("data/meta"))
            .resolve("dump-2026-01-02-030405.json.gz");
    TestVolume.juicefs("dump", test.stored.metaUrl(), theirs).output();
    BackupStore backups = BackupStore.of(test.volume);
    assertThat(BackupCoverage.of(test.volume, backups.choose("")))
        .extracting("hasData", "inodes")
        .containsExactly(true, 1L);
    Files.writeString(theirs, "damaged");
    assertThat(BackupCoverage.of(test.volume, backups.choose(""))).isEqualTo(BackupCoverage.NONE);
  }

  @Test
  void aClientStopsDeletingBlocksOnceItsVolumeIsGone() {
    var deleted = new CopyOnWriteArrayList<Long>();
    try (var deleter =
        new SliceDeleter(Environment.SYSTEM, block -> deleted.add(block.sliceId()), 1 << 20, 1)) {
      for (long id = 1; id <= 3; id++) {
        deleter.deleteSoon(
            new SliceRef(id, 1),
            () -> {
              throw new LarderException(Reason.WRONG_VOLUME, "the volume was emptied");
            });
      }
      assertThat(deleter.awaitIdle(Duration.ofSeconds(10))).isTrue();
    }
    assertThat(deleted).containsExactly(1L);
  }
}
