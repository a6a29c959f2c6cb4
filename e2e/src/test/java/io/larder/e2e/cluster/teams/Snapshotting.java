package io.larder.e2e.cluster.teams;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Examples;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.e2e.support.DataSet;
import io.larder.testkit.Command;

/** A team takes snapshots of its claims, restores them and deletes them. */
public record Snapshotting(Teams teams) {
  private static final String READY = "jsonpath={.status.readyToUse}=true";
  private static final String DENIED = "do not let the namespace 'speech' read /scratch/vision/";

  /** Plays the example, which snapshots the claim {@code scratch} of the namespace vision. */
  public void play(String example) {
    Kube vision = teams.vision;
    String sum = vision.exec("writer", "head -c 300000 /dev/urandom >model; sha256sum model");
    Command.of("kubectl", "apply", "-f", Examples.DIRECTORY.resolve(example)).output();
    snapshot(vision, "dataset", "imagenet");
    vision.waitFor(READY, "volumesnapshot/monday", "volumesnapshot/dataset");
    vision.exec("writer", "echo spoilt >model");

    // The second snapshot is restored only after its claim has gone.
    vision.waitFor("jsonpath={.status.phase}=Bound", "pvc/scratch-monday");
    snapshot(vision, "tuesday", "scratch-monday");
    vision.waitFor(READY, "volumesnapshot/tuesday");
    String volume = "pv/" + vision.get("pvc/scratch-monday", ".spec.volumeName");
    vision.run("delete", "pvc/scratch-monday", "volumesnapshot/monday", "--timeout=2m");
    vision.waitFor("delete", volume);
    restore(vision, "tuesday");
    restore(vision, "dataset");
    vision.pod("tuesday", teams.node, "tuesday", "sha256sum model; echo changed >model");
    vision.pod("dataset", teams.node, "dataset", DataSet.CHECKSUMS);
    refuseOtherTeam(vision.get("volumesnapshot/tuesday", ".status.boundVolumeSnapshotContentName"));
    assertThat(vision.outputOf("tuesday")).isEqualTo(sum);
    assertThat(vision.outputOf("dataset")).isEqualTo(teams.data.checksums());

    vision.exec("writer", "rm model");
    vision.run("delete", "pods,pvc,volumesnapshots", "tuesday", "dataset", "--timeout=2m");
    assertThat(vision.names("volumesnapshotcontents")).isEmpty();
    assertThat(Volumes.inVolume(teams.data.volume(), "ls -A .larder-snapshots")).isEmpty();
  }

  private static void snapshot(Kube team, String name, String claim) {
    snapshotFrom(team, name, "persistentVolumeClaimName: " + claim);
  }

  private static void snapshotFrom(Kube team, String name, String source) {
    team.apply(
        """
        apiVersion: snapshot.storage.k8s.io/v1
        kind: VolumeSnapshot
        metadata: {name: %s}
        spec: {volumeSnapshotClassName: larder, source: {%s}}
        """
            .formatted(name, source));
  }

  /** Restores a snapshot to a claim of the same name. */
  private static void restore(Kube team, String name) {
    team.apply(
        Kube.claimYaml(
            name,
            "larder-scratch",
            "ReadWriteMany",
            "1Gi",
            "dataSource: {apiGroup: snapshot.storage.k8s.io, kind: VolumeSnapshot, name: %s}"
                .formatted(name)));
  }

  /** Neither a class's path nor an administrator's VolumeSnapshotContent gives it the snapshot. */
  private void refuseOtherTeam(String content) {
    Kube speech = teams.speech;
    speech.storageClass("snapshots", "fileSystem: ml/data, path: /.larder-snapshots", "");
    speech.claim("snapshots", "snapshots", "ReadOnlyMany");
    speech.apply(
        """
        apiVersion: snapshot.storage.k8s.io/v1
        kind: VolumeSnapshotContent
        metadata: {name: foreign}
        spec:
          driver: csi.larder.io
          deletionPolicy: Retain
          source: {snapshotHandle: %s}
          volumeSnapshotRef: {namespace: speech, name: foreign}
        """
            .formatted(speech.get("volumesnapshotcontent/" + content, ".status.snapshotHandle")));
    snapshotFrom(speech, "foreign", "volumeSnapshotContentName: foreign");
    speech.waitFor(READY, "volumesnapshot/foreign");
    restore(speech, "foreign");

    speech.awaitEvent("snapshots", "to read a snapshot, restore it to a new claim");
    speech.awaitEvent("foreign", DENIED);
    speech.run("delete", "pvc", "snapshots", "foreign");
    speech.run("delete", "volumesnapshot/foreign", "volumesnapshotcontent/foreign", "--timeout=2m");
  }
}
