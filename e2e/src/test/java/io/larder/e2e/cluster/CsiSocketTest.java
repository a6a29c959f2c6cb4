package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static io.larder.e2e.cluster.support.Cluster.onNode;
import static io.larder.e2e.cluster.support.Volumes.inVolume;
import static java.util.stream.Collectors.joining;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.cluster.support.Chart;
import io.larder.e2e.cluster.support.Cluster;
import io.larder.e2e.cluster.support.DynamicClaims;
import io.larder.e2e.cluster.support.Kube;
import io.larder.e2e.cluster.support.MountPods;
import io.larder.e2e.cluster.support.NodeSocket;
import io.larder.e2e.cluster.support.OnCluster;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.TestVolume;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Calls the driver's sockets directly, as a kubelet or a sidecar would. */
@OnCluster
@Tag("long")
class CsiSocketTest {
  private final Kube kube = Kube.newNamespace();
  private final List<String> nodes = Cluster.nodes();
  private final TestVolume volume = DynamicClaims.start(kube);

  /**
   * Returns the UID of a controller pod on the first node. If the scheduler has put none there,
   * this moves one.
   */
  private String controllerOnFirstNode() {
    String controllers = "--selector=app.kubernetes.io/component=controller";
    String onFirstNode = "--field-selector=spec.nodeName=" + nodes.getFirst();
    if (SYSTEM.names("pods", controllers, onFirstNode).isEmpty()) {
      SYSTEM.run("cordon", nodes.getLast());
      SYSTEM.run("delete", SYSTEM.names("pods", controllers).getFirst());
      Chart.awaitRollout();
    }
    return SYSTEM.run(
        "get", "pods", controllers, onFirstNode, "-o", "jsonpath={.items[0].metadata.uid}");
  }

  @Test
  void csiSanityPassesAndSkipsOnlyWhatIsNotAdvertised() {
    String controller = controllerOnFirstNode();
    Command.script(
            "\"$1\" on node-1 sh -c 'cat >/var/csi-sanity; chmod +x /var/csi-sanity' <\"$2\"",
            Cluster.SCRIPT,
            Machine.program("csi-sanity"))
        .output();

    String report =
        onNode(
            "node-1",
            """
            echo 'fileSystem: %s/data' >/tmp/parameters.yaml
            ln -sf /var/lib/kubelet/pods/%s/volumes/*empty-dir/socket/csi.sock /tmp/controller.sock
            /var/csi-sanity --ginkgo.no-color --ginkgo.v --csi.endpoint=%s --csi.controllerendpoint=/tmp/controller.sock --csi.testvolumeparameters=/tmp/parameters.yaml \\
              --csi.mountdir=/var/lib/kubelet/sanity --csi.stagingdir=/var/lib/kubelet/sanity-staging >/tmp/report 2>&1 || tail -n 150 /tmp/report >&2
            cat /tmp/report\
            """
                .formatted(kube.namespace(), controller, NodeSocket.PATH));

    System.out.println(report.lines().filter(line -> line.contains(" Passed | ")).toList());
    assertThat(report).contains("SUCCESS!", " 0 Failed");
    assertThat(
            report
                .lines()
                .filter(line -> line.matches("\\s*\\[SKIPPED] \\w.*") && !line.contains("] in [")))
        .isNotEmpty()
        .allMatch(
            line ->
                line.matches("(?i).*(not supported|does not have|not provided|does not support).*"))
        .noneMatch(
            line ->
                line.matches(
                    ".*(CreateVolume|DeleteVolume|Cloning|ControllerExpand|VolumeStats|NodeGetVolumeHealth|CreateSnapshot|DeleteSnapshot|"
                        + " Snapshot) .*"));
    assertThat(inVolume(volume, "ls; ls -A .larder-snapshots")).isEqualTo(kube.namespace());
    kube.run("delete", "pods,pvc,lfs", "--all", "--timeout=4m");
    VolumeAudit.assertConsistent(volume);
  }

  @Test
  void publishIsIdempotentAndUnpublishWorksInAnyStateOfTheTarget() {
    String top = "/" + kube.namespace();
    kube.exec("small", "mkdir d; echo mine >d/file; ln -s " + top + "/other out");
    String target = "/var/lib/kubelet/direct/mount";
    String id =
        kube.get("pv/" + kube.get("pvc/small", ".spec.volumeName"), ".spec.csi.volumeHandle");
    var attributes =
        new HashMap<>(
            Map.of(
                "fileSystem",
                kube.namespace() + "/data",
                "directory",
                top + "/small",
                "inode",
                id.split("/", -1)[3],
                "profile",
                "serving"));
    String publish = NodeSocket.publish(id, target, attributes, "");
    String mounts = "grep -c direct/mount /proc/1/mountinfo || true";
    String unpublish =
        "for i in 1 2; do %1$s & %1$s; wait; done; ".formatted(NodeSocket.unpublish(id, target))
            + mounts;
    String allGone = "0\n0\n0\n0\n0";

    // The first calls time out while the mount is starting, and later ones at arbitrary points.
    assertThat(
            onNode(
                "node-1",
                "for i in $(seq 50); do %s >/dev/null; %s; done | sort -u; %s; cat %s/d/file"
                    .formatted(
                        NodeSocket.publish(id, target, attributes, "--max-time 0.0$i"),
                        publish,
                        mounts,
                        target)))
        .isEqualTo("0\n1\nmine");
    assertThat(onNode("node-1", unpublish)).as("mounted, and then missing").isEqualTo(allGone);
    assertThat(onNode("node-1", "mkdir " + target + "; " + unpublish))
        .as("unmounted")
        .isEqualTo(allGone);
    String servers =
        new MountPods(kube)
            .names().stream()
                .map(pod -> Cluster.pidOf(pod, MountPods.SERVER))
                .collect(joining(" "));
    assertThat(
            onNode(
                "node-1",
                publish
                    + "; servers=\""
                    + servers
                    + "\"; kill -STOP $servers; "
                    + unpublish
                    + "; kill -CONT $servers"))
        .as("frozen")
        .isEqualTo("0\n" + allGone);

    for (String outside : List.of(top + "/small/out", top + "/other", top + "/small/../..")) {
      attributes.put("directory", outside);
      assertThat(onNode("node-1", NodeSocket.publish(id, target, attributes, "") + "; " + mounts))
          .as(outside)
          .matches("[1-9]\\d?\n0");
    }
    assertThat(onNode("node-1", publish + "; umount --force --lazy " + target + "; " + unpublish))
        .as("aborted")
        .isEqualTo("0\n" + allGone);
  }
}
