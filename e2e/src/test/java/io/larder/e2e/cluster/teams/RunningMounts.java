package io.larder.e2e.cluster.teams;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.Volumes;
import io.larder.testkit.Command;
import java.util.List;
import java.util.Map;

/**
 * Changes options under a running pod, and deletes a FileSystem whose cache is on a node. Both use
 * FileSystems of their own, and wait for the node plugin at the same time.
 */
public record RunningMounts(Teams teams) {
  /** The command in docs/claims.md. */
  private static final String UPDATE_VOLUMES =
      """
      class=tuned
      options=$(kubectl get storageclass "$class" -o jsonpath='{.mountOptions}')
      kubectl get pv -o jsonpath="{.items[?(@.spec.storageClassName=='$class')].metadata.name}" |
        xargs -r kubectl patch pv --type=merge -p "{\\"spec\\": {\\"mountOptions\\": ${options:-null}}}"
      """;

  private static final String WRITER =
      "exec 3>>log; i=0; while :; do i=$((i+1)); echo $i >&3 || exit 1; sleep 0.1; done";

  public void play() {
    Kube owner = teams.owner;
    for (String name : List.of("tuned", "doomed")) {
      owner.fileSystem(
          name,
          Map.of("metaurl", Volumes.with("mkdir -m 777 work; seq 100000 >work/file").metaUrl()));
      owner.storageClass(
          name, "fileSystem: ml/" + name + ", path: /work", "mountOptions: [cache-size=1G]");
      owner.claim(name, name, "ReadWriteMany");
    }
    owner.pod("tuned", teams.node, "tuned", WRITER);
    owner.pod("doomed", teams.node, "doomed", "tail -1 file");
    owner.waitFor("condition=Ready", "pod/tuned");

    assertThat(
            owner
                .command(
                    "patch",
                    "lfs/tuned",
                    "--type=merge",
                    "-p",
                    "spec: {mountOptions: [cache-size=9T]}")
                .run()
                .err())
        .contains("other options belong in a StorageClass");
    owner.patch("lfs/tuned", "spec: {mountOptions: [attr-cache=5s]}");
    owner.patch("storageclass/tuned", "mountOptions: [cache-size=2G, enable-xattr]");
    Command.script(UPDATE_VOLUMES).output();

    assertThat(owner.outputOf("doomed")).isEqualTo("100000");
    assertThat(cachesOfOwner()).contains("doomed");
    owner.run("delete", "pod/doomed", "pvc/doomed", "lfs/doomed", "--wait=false");

    owner.awaitEvent("tuned", "a change of enable-xattr needs a new mount");
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(optionsOfMountPods())
                    .singleElement()
                    .asString()
                    .contains("attr-cache=5s", "cache-size=2G")
                    .doesNotContain("xattr"));
    owner.awaitEvent("tuned", "now has ");
    assertThat(owner.metric("tuned", "larder_fuse_takeovers_total")).isPositive();
    assertThat(owner.row("pod/tuned")).containsSubsequence("Running", "0");
    assertThat(
            owner.exec(
                "tuned", "awk '$1 != NR {print \"gap at\", NR; exit} END {print (NR > 50)}' log"))
        .isEqualTo("1");

    Kube.eventually()
        .untilAsserted(
            () -> assertThat(cachesOfOwner()).contains("data", "tuned").doesNotContain("doomed"));
    owner.run("delete", "pod/tuned", "pvc/tuned", "lfs/tuned", "--wait=false");
  }

  private List<String> cachesOfOwner() {
    return Cluster.onNode(Cluster.MACHINES.getFirst(), "ls /var/cache/larder/ml").lines().toList();
  }

  private static List<String> optionsOfMountPods() {
    return Cluster.SYSTEM
        .run(
            "get",
            "pods",
            Cluster.MOUNT_PODS,
            "-o",
            "jsonpath={range"
                + " .items[?(@.metadata.annotations.larder\\.io/file-system==\"ml/tuned\")]}{.metadata.annotations.larder\\.io/options}{\"\\n"
                + "\"}{end}")
        .lines()
        .toList();
  }
}
