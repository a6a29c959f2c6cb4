package io.larder.e2e.cluster.teams;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.support.DataSet;

/** Checks what the owner's grants let the teams mount. */
public record Sharing(Teams teams) {
  private static final String DENIED =
      "the grants of the FileSystem ml/data do not let the namespace 'vision' ";

  public void play() {
    Kube vision = teams.vision;
    for (Kube team : teams.tenants) {
      assertThat(team.exec("reader", DataSet.CHECKSUMS)).isEqualTo(teams.data.checksums());
      team.exec("writer", "echo " + team.namespace() + " >name");
    }
    assertThat(vision.exec("writer", "cat name")).isEqualTo("vision");

    vision.claim("renamer", "larder", "ReadWriteMany");
    vision.pod("renamer", teams.node, "renamer", "mv large moved 2>&1 || true");
    assertThat(vision.outputOf("renamer")).contains("Read-only file system");

    refuseClaim(
        "writable", "path: /datasets/imagenet", "ReadWriteMany", "write /datasets/imagenet");
    refuseClaim("whole", "path: /", "ReadOnlyMany", "read /;");
    refuseClaim("neighbour", "path: /scratch/speech", "ReadOnlyMany", "read /scratch/speech");
    refuseClaim("top", "pathPattern: '${pvc.name}'", "ReadWriteMany", "write /top");
    refuseClaim("unshared", "dataset: private", "ReadOnlyMany", "read the Dataset 'private'");
    refuseStaticVolume();
    refuseLinkOutOfScratch();
    shareDataset();

    vision.run("delete", "pods", "renamer", "static", "linked", "sealed", "--wait=false");
    vision.run("delete", "pvc", "writable", "whole", "neighbour", "top", "unshared");
  }

  private void refuseClaim(String name, String parameters, String accessMode, String refused) {
    teams.vision.storageClass(name, "fileSystem: ml/data, " + parameters, "");
    teams.vision.claim(name, name, accessMode);
    teams.vision.awaitEvent(name, DENIED + refused);
  }

  /** Any tenant can bind a volume that the administrator has made for somebody else. */
  private void refuseStaticVolume() {
    teams.owner.apply(
        Kube.asYaml(
            "{apiVersion: v1, kind: PersistentVolume, metadata: {name: private}, spec:"
                + " {storageClassName: private, accessModes: [ReadOnlyMany], capacity: {storage:"
                + " 1Gi}, csi: {driver: csi.larder.io, volumeHandle: private, volumeAttributes:"
                + " {fileSystem: ml/data, path: /private}}}}"));
    teams.vision.claim("static", "private", "ReadOnlyMany");
    teams.vision.pod("static", teams.node, "static", "cat key");
    teams.vision.awaitEvent("static", DENIED + "read /private");
  }

  private void refuseLinkOutOfScratch() {
    Kube vision = teams.vision;
    vision.exec("writer", "ln -s ../../../private out");
    vision.storageClass("linked", "fileSystem: ml/data, path: /scratch/vision/scratch/out", "");
    vision.claim("linked", "linked", "ReadOnlyMany");
    vision.pod("linked", teams.node, "linked", "cat key");
    vision.awaitEvent("linked", "symbolic link");
    vision.exec("writer", "rm out");
  }

  private void shareDataset() {
    teams
        .owner
        .resource("Dataset", "imagenet-v1", "{fileSystem: data, path: " + DataSet.PATH + "}")
        .output();
    teams.owner.waitFor("condition=Ready", "dataset/imagenet-v1");
    teams.vision.storageClass("sealed", "fileSystem: ml/data, dataset: imagenet-v1", "");
    teams.vision.claim("sealed", "sealed", "ReadOnlyMany");
    teams.vision.pod("sealed", teams.node, "sealed", DataSet.CHECKSUMS);
    assertThat(teams.vision.outputOf("sealed")).isEqualTo(teams.data.checksums());
  }
}
