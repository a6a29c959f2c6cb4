package io.larder.operator.restore;

import static io.larder.operator.TestOperator.condition;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBucket;
import io.larder.backend.volume.claim.ClaimDirectories;
import io.larder.backend.volume.dump.BackupScheduler;
import io.larder.backend.volume.dump.DirectoryRestore;
import io.larder.backend.volume.dump.VolumeRestore;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.crds.FileSystem;
import io.larder.crds.Restore;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.TestOperator;
import io.larder.testkit.Await;
import io.larder.testkit.RedisServer;
import java.io.IOException;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.OptionalLong;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Loses a FileSystem's Redis, and reconciles Restores. The test plays the Job's pod, with the Job's
 * own arguments.
 */
@Tag("slow")
class RestoreReconcilerTest {
  @AutoClose private final TestOperator operator = new TestOperator();
  private final MockApiServer api = operator.api;
  private final Map<String, String> secret = operator.readyFileSystem();
  private final Access access = Access.of(secret, false).asStored();
  @AutoClose private final Volume volume = Volume.open(Environment.SYSTEM, access, Options.NONE);
  private final ClaimDirectories directories = new ClaimDirectories(Environment.SYSTEM, volume);

  private FileSystem fileSystem() {
    return operator.reconcile(FileSystem.class, "data");
  }

  /** Makes a claim's directory, and its volume. */
  private long claim(String name, String tag) {
    long inode =
        directories.create(List.of(name), tag.repeat(24), 1 << 20, OptionalLong.empty()).inode();
    api.create(
        PersistentVolume.class,
        name,
        "spec: {capacity: {storage: 1Mi}, claimRef: {namespace: vision, name: %1$s, uid: u}, csi: {driver: csi.larder.io, volumeHandle: v1/ml/data/%2$d/%3$s, volumeAttributes: {fileSystem: ml/data, directory: /%1$s, inode: '%2$d'}}}, status: {phase: Bound}"
            .formatted(name, inode, tag.repeat(24)));
    return inode;
  }

  /** Returns the name of the backup that the operator makes. */
  private String awaitBackup() {
    Await.await()
        .until(() -> condition(fileSystem(), "BackedUp"), text -> text.startsWith("True BackedUp"));
    return fileSystem().getStatus().backups().getFirst().name();
  }

  private void loseRedis() {
    RedisServer.call(secret.get("metaurl"), "FLUSHDB");
  }

  private String create(String name, String fields) {
    api.create(Restore.class, name, "spec: {fileSystem: data, " + fields + "}");
    return stateOf(name);
  }

  private String stateOf(String name) {
    Restore restore = operator.reconcile(Restore.class, name);
    return restore.getStatus().phase() + " " + condition(restore, "Ready");
  }

  private Job job() {
    assertThat(api.list(Job.class)).hasSize(1);
    return api.list(Job.class).getFirst();
  }

  private List<String> arguments() {
    return job().getSpec().getTemplate().getSpec().getContainers().getFirst().getArgs();
  }

  private String flag(String name) {
    String start = "--" + name + "=";
    return arguments().stream()
        .filter(word -> word.startsWith(start))
        .map(word -> word.substring(start.length()))
        .findFirst()
        .orElse("");
  }

  private void runLoad() throws IOException {
    try (var bucket =
        new VolumeBucket(access, flag("from-backup"), Integer.parseInt(flag("shards")))) {
      new VolumeRestore(Environment.SYSTEM, access, Sensitive.NONE)
          .loadBackup(
              bucket,
              new VolumeRestore.Request(flag("backup"), flag("uuid"), flag("restore-id")),
              _ -> {});
    }
  }

  @Test
  void theOperatorWarnsUntilItHasBackedUpTheFirstDataAndWhenABackupIsOverdue() {
    assertThat(condition(fileSystem(), "BackedUp")).startsWith("True Empty");
    api.patch(FileSystem.class, "data", "spec: {readOnly: true}");
    new BackupScheduler(operator.clock, volume, Optional::empty).backUp(operator.clock.now());
    operator.clock.advance(Duration.ofMinutes(1));
    claim("scratch", "a");
    assertThat(condition(fileSystem(), "BackedUp"))
        .startsWith("False NoBackup")
        .endsWith("as the FileSystem is readOnly");

    api.patch(FileSystem.class, "data", "spec: {readOnly: false}");
    awaitBackup();
    assertThat(fileSystem().getStatus().lastBackupTime())
        .isEqualTo(operator.clock.now().toString());

    api.patch(FileSystem.class, "data", "spec: {readOnly: true, backupIntervalSeconds: 60}");
    operator.clock.advance(Duration.ofMinutes(4));
    assertThat(condition(fileSystem(), "BackedUp")).startsWith("False BackupOverdue");
    api.patch(FileSystem.class, "data", "spec: {readOnly: false}");
    awaitBackup();
    assertThat(fileSystem().getStatus().backups()).hasSize(3);
    assertThat(api.events("data"))
        .map(event -> event.split(":", -1)[0])
        .containsExactly("Ready", "NoBackup", "BackupOverdue");
  }

  @Test
  void noRestoreIsRecommendedOrRunWithoutABackup() {
    loseRedis();

    assertThat(condition(fileSystem(), "Ready"))
        .contains("the bucket has no backup of it")
        .doesNotContainIgnoringCase("restore");
    assertThat(create("all", "")).startsWith("Failed False BackupMissing");
    assertThat(api.names(Job.class)).isEmpty();
  }

  @Test
  void aVolumeWhoseBucketOnlyRedisKnewIsRestoredOnceAndItsClaimsAreAccountedFor()
      throws IOException {
    claim("kept", "a");
    claim("deleted", "b");
    long expanded = claim("expanded", "c");
    api.delete(Secret.class, "data");
    api.secret("data", Map.of("metaurl", secret.get("metaurl")));
    String backup = awaitBackup();
    assertThat(condition(fileSystem(), "BackedUp"))
        .endsWith("needs these keys in the Secret: bucket, storage");
    assertThat(create("early", "")).startsWith("Failed False VolumeExists");
    claim("newer", "d");
    api.delete(PersistentVolume.class, "deleted");
    api.patch(PersistentVolume.class, "expanded", "spec: {capacity: {storage: 5Mi}}");
    loseRedis();

    String advice =
        "give the Secret 'data' the keys bucket (it was "
            + secret.get("bucket")
            + "/), storage (it was file)";
    assertThat(condition(fileSystem(), "Ready"))
        .endsWith(advice)
        .doesNotContain("create a Restore");
    assertThat(create("all", "")).startsWith("Pending False SecretMissing").endsWith(advice);
    api.secret("data", secret);
    assertThat(condition(fileSystem(), "Ready")).endsWith("to load one, create a Restore");
    assertThat(stateOf("early")).startsWith("Failed");
    assertThat(create("second", "")).endsWith("it waits for the Restore 'all'");
    assertThat(stateOf("all")).startsWith("Running");
    assertThat(List.of(arguments().getFirst(), flag("backup"), flag("uuid")))
        .containsExactly("load", backup, volume.uuid());
    assertThat(stateOf("all")).startsWith("Running");

    runLoad();

    assertThat(stateOf("all")).startsWith("Completed True");
    Restore done = api.get(Restore.class, "all");
    assertThat(done.getStatus())
        .extracting("lostClaims", "expandedClaims", "orphanedDirectories")
        .containsExactly(List.of("vision/newer"), List.of("vision/expanded"), List.of("/deleted"));
    assertThat(condition(done, "Incomplete")).startsWith("True ClaimsLost");
    assertThat(api.events("newer")).singleElement().asString().startsWith("DirectoryLost");
    assertThat(directories.find(expanded, "c".repeat(24)).orElseThrow().maxBytes())
        .isEqualTo(5 << 20);
    assertThat(stateOf("second")).startsWith("Failed False VolumeExists");
    assertThat(condition(fileSystem(), "Ready")).startsWith("True");

    api.delete(Job.class, job().getMetadata().getName());
    loseRedis();
    assertThat(stateOf("all")).startsWith("Completed");
    assertThat(api.names(Job.class)).isEmpty();
  }

  @Test
  void aNewFileSystemFindsTheBackupsOfALostVolume() throws IOException {
    claim("kept", "a");
    String backup = awaitBackup();
    api.patch(FileSystem.class, "data", "metadata: {finalizers: []}");
    api.delete(FileSystem.class, "data");
    loseRedis();
    api.fileSystem("data", secret);

    assertThat(condition(fileSystem(), "Ready"))
        .contains("Redis is empty")
        .endsWith("create a Restore");
    assertThat(create("all", "backup: " + backup)).startsWith("Running");
    assertThat(job().getSpec().getTemplate().getSpec().getVolumes())
        .anyMatch(mounted -> mounted.getHostPath() != null);
    runLoad();
    assertThat(fileSystem().getStatus().uuid()).isEqualTo(volume.uuid());
  }

  @Test
  void aClaimOfAnotherNamespaceIsRestoredAndNotAgainWhenItsRestoreIsMadeAnew() {
    claim("scratch", "a");
    awaitBackup();
    assertThat(create("absent", "claim: scratch"))
        .endsWith("no claim ml/scratch is bound to a volume of the FileSystem 'data'");
    assertThat(create("ancient", "path: /scratch, time: '2001-01-01T00:00:00Z'"))
        .startsWith("Failed False BackupMissing");

    String fields = "claim: vision/scratch, replace: true";
    assertThat(create("one", fields)).startsWith("Running");
    assertThat(arguments())
        .startsWith("backup", "restore")
        .endsWith("--claim-tag=" + "a".repeat(24), "--replace", "--", "/scratch");
    var request =
        new DirectoryRestore.Request(
            flag("backup"),
            "/scratch",
            "/scratch",
            true,
            flag("claim-tag"),
            true,
            flag("restore-id"));
    DirectoryRestore.run(Environment.SYSTEM, volume, request, _ -> {});
    assertThat(stateOf("one"))
        .startsWith("Completed True Completed: the files were restored into /scratch");

    api.delete(Job.class, job().getMetadata().getName());
    api.delete(Restore.class, "one");
    assertThat(create("one", fields))
        .startsWith("Completed")
        .endsWith("to restore again, use another name");
    assertThat(api.names(Job.class)).isEmpty();

    assertThat(create("other", "claim: vision/scratch, path: /old")).startsWith("Running");
    assertThat(arguments()).endsWith("--to=/scratch", "--", "/old");
    api.patchStatus(
        Job.class,
        job().getMetadata().getName(),
        "conditions: [{type: Failed, status: 'True', message: gave up}]");
    assertThat(stateOf("other")).startsWith("Failed False JobFailed: gave up");
  }
}
