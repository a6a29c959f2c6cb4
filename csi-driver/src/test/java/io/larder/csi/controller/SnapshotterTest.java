package io.larder.csi.controller;

import static io.larder.csi.InProcessDriver.outcome;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.larder.crds.FileSystem;
import io.larder.crds.SnapshotId;
import io.larder.csi.v1.CreateSnapshotRequest;
import io.larder.csi.v1.CreateVolumeRequest;
import io.larder.csi.v1.DeleteSnapshotRequest;
import io.larder.csi.v1.Snapshot;
import io.larder.csi.v1.Volume;
import io.larder.testkit.Mount;
import java.io.IOException;
import java.util.List;
import java.util.Map;
import java.util.function.BiFunction;
import org.junit.jupiter.api.Test;

/** Takes, restores and deletes snapshots through the CSI calls. */
class SnapshotterTest extends ControllerFixture {
  private static CreateSnapshotRequest.Builder snapshotOf(
      String id, String name, String namespace) {
    return CreateSnapshotRequest.newBuilder()
        .setName(name)
        .setSourceVolumeId(id)
        .putParameters("csi.storage.k8s.io/volumesnapshot/namespace", namespace);
  }

  private Snapshot take(CreateSnapshotRequest.Builder request) {
    return controller.createSnapshot(request.build()).getSnapshot();
  }

  private String attempt(CreateSnapshotRequest.Builder request) {
    return outcome(() -> take(request));
  }

  private static CreateVolumeRequest.Builder restoreOf(String id, String name, long bytes) {
    var request = claim(name, bytes);
    request.getVolumeContentSourceBuilder().getSnapshotBuilder().setSnapshotId(id);
    return request;
  }

  private String deleteSnapshot(String id) {
    return outcome(
        () ->
            controller.deleteSnapshot(
                DeleteSnapshotRequest.newBuilder().setSnapshotId(id).build()));
  }

  private void staticVolume(String name, String handle, String attributes) {
    api.create(
        PersistentVolume.class,
        name,
        "spec: {csi: {driver: csi.larder.io, volumeHandle: %s, volumeAttributes: {%s}}}"
            .formatted(handle, attributes));
  }

  @Test
  void aSnapshotIsTakenOnceSurvivesItsClaimAndIsRestored() throws IOException {
    String source = create(claim("source", 64 * MIB)).getVolumeId();
    String other = create(claim("other", MIB)).getVolumeId();
    try (Mount volume = juicefs()) {
      String sum = run(volume, "cd source; head -c 3M /dev/urandom >large; sha256sum large");
      Snapshot snapshot = take(snapshotOf(source, "monday", "ml"));
      String id = snapshot.getSnapshotId();
      assertThat(snapshot.getReadyToUse()).isTrue();
      assertThat(snapshot.getSizeBytes()).isEqualTo(3 * MIB);
      assertThat(attempt(snapshotOf(other, "monday", "ml"))).startsWith("ALREADY_EXISTS");

      assertThat(delete(source)).isEqualTo("OK");
      assertThat(take(snapshotOf(source, "monday", "ml"))).isEqualTo(snapshot);
      assertThat(attempt(snapshotOf(source, "late", "ml"))).startsWith("NOT_FOUND");
      assertThat(refusal(restoreOf(id, "small", MIB))).startsWith("OUT_OF_RANGE");
      Volume restored = create(restoreOf(id, "restored", 3 * MIB));
      assertThat(restored.getContentSource().getSnapshot().getSnapshotId()).isEqualTo(id);

      assertThat(List.of(deleteSnapshot(id), deleteSnapshot(id), deleteSnapshot("unknown")))
          .containsOnly("OK");
      assertThat(refusal(restoreOf(id, "late", 3 * MIB))).startsWith("NOT_FOUND");
      assertThat(run(volume, "ls -A .larder-snapshots; cd restored; sha256sum large"))
          .isEqualTo(sum);
      assertThat(delete(restored.getVolumeId())).isEqualTo("OK");
      assertThat(objects()).isZero();
    }
  }

  @Test
  void aNamespaceMustBeAbleToReadTheSourceToTakeOrRestoreASnapshot() {
    String grants = "spec: {grants: [{namespaces: [vision], read: [%s], write: [/scratch]}]}";
    api.patch(FileSystem.class, "data", grants.formatted("/sets"));
    create(claim("sets", MIB));
    String secret = create(claim("secret", MIB)).getVolumeId();
    staticVolume("sets", "sets", "fileSystem: ml/data, path: /sets");
    staticVolume("secret", "secret", "fileSystem: ml/data, path: /secret");
    String shared = take(snapshotOf("sets", "shared", "vision")).getSnapshotId();
    String owners = take(snapshotOf("secret", "owners", "ml")).getSnapshotId();
    BiFunction<String, String, String> restore =
        (id, name) ->
            refusal(
                restoreOf(id, name, MIB)
                    .putParameters("csi.storage.k8s.io/pvc/namespace", "vision")
                    .putParameters("pathPattern", "scratch/${pv.name}"));
    String denied =
        "PERMISSION_DENIED: the grants of the FileSystem ml/data do not let the namespace 'vision'"
            + " read ";

    assertThat(attempt(snapshotOf("secret", "a", "vision"))).startsWith(denied + "/secret;");
    assertThat(attempt(snapshotOf(secret, "b", "vision"))).startsWith(denied + "/;");
    assertThat(restore.apply(owners, "c")).startsWith(denied + "/secret;");
    assertThat(restore.apply(shared, "d")).isEqualTo("OK");
    api.patch(FileSystem.class, "data", grants.formatted("/elsewhere"));
    assertThat(restore.apply(shared, "e")).startsWith(denied + "/sets;");
    assertThat(refusal(claim("f", MIB).putParameters("path", "./.larder-snapshots/x")))
        .endsWith("to read a snapshot, restore it to a new claim");
    assertThat(
            refusal(claim("g", MIB).putParameters("pathPattern", ".larder-snapshots/${pv.name}")))
        .endsWith("which holds the snapshots");
  }

  @Test
  void aSnapshotThatCannotWorkIsRefusedWithTheReason() {
    String source = create(claim("source", MIB)).getVolumeId();
    api.create(FileSystem.class, "bucket", "spec: {type: Bucket, bucket: {url: 's3://sets'}}");
    api.create(FileSystem.class, "frozen", "spec: {secretRef: {name: data}, readOnly: true}");
    staticVolume("sealed", "sealed", "fileSystem: ml/data, dataset: v1");
    staticVolume("objects", "objects", "fileSystem: ml/bucket, path: /");
    staticVolume("frozen", "frozen", "fileSystem: ml/frozen, path: /");
    staticVolume("missing", "missing", "fileSystem: ml/data, path: /missing");
    staticVolume("linked", "linked", "fileSystem: ml/data, path: /link");
    staticVolume("first", "twice", "fileSystem: ml/data, path: /a");
    staticVolume("second", "twice", "fileSystem: ml/data, path: /b");
    try (Mount volume = juicefs()) {
      run(volume, "ln -s source link");
    }

    Map.of(
            "sealed", "shows a Dataset can have no snapshot",
            "objects", "an existing bucket can have no snapshot",
            "frozen", "is readOnly, so no snapshot can be stored",
            "missing", "/missing",
            "linked", "symbolic link",
            "twice", "must be unique",
            "absent", "NOT_FOUND")
        .forEach((id, reason) -> assertThat(attempt(snapshotOf(id, "a", "ml"))).contains(reason));
    assertThat(attempt(snapshotOf(source, "a", "ml").putParameters("path", "/")))
        .contains("takes no parameters");
    String id = take(snapshotOf(source, "a", "ml")).getSnapshotId();
    assertThat(refusal(restoreOf(id, "b", MIB).putParameters("path", "/source")))
        .contains("a restored snapshot needs a directory of its own");
    assertThat(refusal(restoreOf(id.replace("/data/", "/other/"), "b", MIB)))
        .contains("restored only within its FileSystem");

    api.delete(FileSystem.class, "data");
    assertThat(deleteSnapshot(id)).isEqualTo("OK");
  }

  @Test
  void anIdFitsCsiWhateverTheNames() {
    for (int length : List.of(36, 37, 253)) {
      var fileSystem = new FileSystem();
      fileSystem.setMetadata(
          new ObjectMetaBuilder()
              .withNamespace("n".repeat(63))
              .withName("f".repeat(length))
              .build());
      String id = SnapshotId.of(fileSystem, "a").encode();

      assertThat(id).hasSizeLessThanOrEqualTo(128);
      assertThat(SnapshotId.parse(id).orElseThrow().isOf(fileSystem)).isTrue();
    }
  }
}
