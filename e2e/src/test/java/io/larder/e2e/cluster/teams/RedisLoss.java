package io.larder.e2e.cluster.teams;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.time.Instant;
import java.util.Map;

/**
 * Empties the volume's Redis, and restores the volume and then one claim, as docs/restoring.md
 * says.
 */
public record RedisLoss(Teams teams, String example) {
  private static final String FILE_SYSTEM = "filesystem/data";
  private static final String RESTORE = "lrs/after-redis-loss";
  private static final String CHECKSUM = "sha256sum <model";

  public void play() {
    Kube vision = teams.vision;
    String checksum = vision.exec("writer", "head -c 5000000 /dev/urandom >model; " + CHECKSUM);
    String backup = awaitBackup();
    vision.claim("newer", "larder-scratch", "ReadWriteMany");
    vision.waitFor("jsonpath={.status.phase}=Bound", "pvc/newer");

    RedisServer.call(teams.data.volume().metaUrl(), "FLUSHDB");
    restoreVolume(backup);

    // The pod 'writer' still holds the node's old mount.
    vision.pod("after", teams.node, "scratch", CHECKSUM + "; echo changed >model; cat model");
    vision.pod("lost", teams.node, "newer", "true");
    assertThat(vision.outputOf("after")).isEqualTo(checksum + "\nchanged");
    replaceLostClaim();
    restartPods();
    restoreClaim(backup, checksum);
    TestVolume.juicefs("fsck", teams.data.volume().metaUrl()).output();
  }

  /**
   * The first backup comes by itself. A short interval then brings one that has the latest file.
   */
  private String awaitBackup() {
    Kube owner = teams.owner;
    Instant written = Instant.now();
    assertThat(owner.messageFor(FILE_SYSTEM, "BackedUp", "BackedUp"))
        .endsWith("in the Secret: bucket, access-key, secret-key");
    owner.patch(FILE_SYSTEM, "spec: {backupIntervalSeconds: 1}");
    Kube.eventually()
        .until(
            () -> Instant.parse(owner.get(FILE_SYSTEM, ".status.lastBackupTime")),
            written::isBefore);
    owner.patch(FILE_SYSTEM, "spec: {backupIntervalSeconds: null}");
    assertThat(owner.run("get", FILE_SYSTEM)).containsPattern("BACKUP +AGE\n.* \\d+s +\\w+$");
    return owner.get(FILE_SYSTEM, ".status.backups[0].name");
  }

  private void restoreVolume(String backup) {
    Kube owner = teams.owner;
    TestVolume volume = teams.data.volume();
    String manifest =
        Examples.read(owner, example).replaceFirst("# backup: \\S+", "backup: " + backup);
    owner.apply(manifest);
    String advice =
        "give the Secret 'data' the keys bucket \\(it was \\S+"
            + volume.bucket()
            + "\\), access-key, secret-key";
    assertThat(owner.messageFor(RESTORE, "Ready", "SecretMissing")).containsPattern(advice);
    assertThat(owner.messageFor(FILE_SYSTEM, "Ready", "NotFormatted")).containsPattern(advice);
    assertThat(RedisServer.call(volume.metaUrl(), "DBSIZE"))
        .as("running clients write nothing")
        .isEqualTo("0");

    owner.secret(
        "data",
        Map.of(
            "metaurl",
            volume.metaUrl(),
            "bucket",
            volume.s3().urlOf(volume.bucket()),
            "access-key",
            S3Server.ACCESS_KEY,
            "secret-key",
            S3Server.SECRET_KEY));
    owner.waitFor("condition=Ready", RESTORE);
    assertThat(owner.get(RESTORE, ".status.backup")).isEqualTo(backup);
    assertThat(owner.get(RESTORE, ".status.lostClaims[*]")).isEqualTo("vision/newer");
    assertThat(owner.statusNumber(RESTORE, "damagedFiles")).isZero();

    assertThat(owner.command("apply", "-f", "-").withInput(manifest).output())
        .endsWith("unchanged");
    assertThat(
            owner
                .command("patch", RESTORE, "--type=merge", "--patch", "spec: {path: /}")
                .run()
                .err())
        .contains("a Restore runs once");
    owner.resource("Restore", "again", "{fileSystem: data}").output();
    assertThat(owner.messageFor("lrs/again", "Ready", "VolumeExists")).contains("never overwrites");
  }

  private void replaceLostClaim() {
    Kube vision = teams.vision;
    vision.awaitEvent("newer", "does not have this claim's directory");
    vision.awaitEvent("lost", "the claim is newer than the backup");
    String volume = vision.get("pvc/newer", ".spec.volumeName");
    vision.run("delete", "pod/lost", "pod/after", "pvc/newer");
    vision.claim("newer", "larder-scratch", "ReadWriteMany");
    vision.pod("renewed", teams.node, "newer", "echo works >file; cat file");
    vision.waitFor("delete", "pv/" + volume);
    assertThat(vision.outputOf("renewed")).isEqualTo("works");
    vision.run("delete", "pod/renewed", "pvc/newer", "--wait=false");
  }

  private void restartPods() {
    for (Kube team : teams.tenants) {
      team.run("delete", "pods", "reader", "writer");
      team.pod("reader", teams.node, "imagenet", "sleep 3600");
      team.pod("writer", teams.node, "scratch", "sleep 3600");
    }
    teams.owner.waitFor("condition=Ready", FILE_SYSTEM, "cachegroup/gpu");
    teams.tenants.forEach(team -> team.waitFor("condition=Ready", "pod/reader", "pod/writer"));
    assertThat(teams.speech.exec("reader", DataSet.CHECKSUMS)).isEqualTo(teams.data.checksums());
    assertThat(teams.speech.metric("reader", "larder_group_members")).isPositive();
  }

  private void restoreClaim(String backup, String checksum) {
    String spec = "{fileSystem: data, claim: vision/scratch, backup: " + backup + "}";
    teams.speech.resource("Restore", "theirs", spec).output();
    assertThat(teams.speech.messageFor("lrs/theirs", "Ready", "FileSystemMissing"))
        .endsWith("in this namespace");

    teams.owner.resource("Restore", "scratch", spec).output();
    teams.owner.waitFor("condition=Ready", "lrs/scratch");

    assertThat(teams.owner.get("lrs/scratch", ".status.destination"))
        .startsWith("/scratch/vision/scratch/restored-");
    assertThat(teams.vision.exec("writer", "cat model; cd restored-*; " + CHECKSUM))
        .isEqualTo("changed\n" + checksum);
  }
}
