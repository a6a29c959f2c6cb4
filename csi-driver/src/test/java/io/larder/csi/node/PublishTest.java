package io.larder.csi.node;

import static java.time.Duration.ofMillis;
import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.tuple;

import io.fabric8.kubernetes.api.model.OwnerReference;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.TextFiles;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.csi.v1.VolumeCapability;
import io.larder.handover.ServerReport;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.Future;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests publishing and unpublishing, as the kubelet sees them. */
class PublishTest {
  @AutoClose private final TestNode node = new TestNode();

  private NodePublishVolumeRequest.Builder ofDirectory(String pod, String path, long inode) {
    return node.request(pod)
        .putVolumeContext("directory", path)
        .putVolumeContext("inode", Long.toString(inode));
  }

  @Test
  void aTargetIsBoundOnlyAfterAServerIsServingAndOnlyOnceIfTheCallIsRepeated() {
    Future<?> first = node.beginPublish(node.request("a"));
    Future<?> repeated = node.beginPublish(node.request("a"));
    FakeFdStore.Server server = node.connect(node.onlyPodExcept());
    node.clock.advance(ofSeconds(3));
    assertThat(node.kernel.mountsAt(node.target("a"))).isEmpty();

    server.serve();
    node.clock.advance(ofMillis(100));

    assertThat(
            List.of(
                TestNode.outcome(first),
                TestNode.outcome(repeated),
                node.publish(node.request("a"))))
        .containsOnly("OK");
    assertThat(node.kernel.mountsAt(node.target("a"))).hasSize(1);
    assertThat(node.mountPodNames()).containsExactly(server.pod);
    assertThat(node.health("a")).isEmpty();
  }

  @Test
  void aRepeatedCallFailsIfItAsksForAnotherVolumeOrModeButNotForOtherOptions() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    node.restartPlugin(TestNode.IMAGE);
    node.reconnect(server);

    for (var other :
        List.of(
            node.request("a").setReadonly(true),
            node.request("a").setVolumeId("other"),
            node.request("a").putVolumeContext("path", "/other"))) {
      assertThat(node.publish(other)).startsWith("ALREADY_EXISTS");
    }
    assertThat(node.publish(node.request("a", "cache-size=1"))).isEqualTo("OK");
    assertThat(node.kernel.mountsAt(node.target("a"))).hasSize(1);
  }

  @Test
  void noexecAppliesToOnePodsBindMountAndRelatimeToNothing() {
    node.publishWithServer(node.request("a", "noexec,relatime"));
    assertThat(node.publish(node.request("b", "noexec", "exec"))).isEqualTo("OK");

    assertThat(node.kernel.noExecTargets).containsExactly(node.target("a"));
    assertThat(node.mountPodNames()).hasSize(1);
  }

  @ParameterizedTest
  @CsvSource({"'ReadOnlyMany, ReadWriteMany', false", "ReadOnlyMany, true"})
  void aVolumeWhoseFirstModeOnlyReadsIsWritableIfItsClaimAsksForThat(
      String claimsModes, boolean isReadOnly) {
    node.api.create(
        PersistentVolumeClaim.class, "both", "spec: {accessModes: [" + claimsModes + "]}");
    node.api.create(
        PersistentVolume.class,
        "pv",
        "spec: {accessModes: [ReadOnlyMany, ReadWriteMany], claimRef: {namespace: ml, name:"
            + " both}}");
    var request =
        node.request("a")
            .setTargetPath(node.scratch + "/kubelet/pods/uid-a/volumes/kubernetes.io~csi/pv/mount");
    request
        .getVolumeCapabilityBuilder()
        .getAccessModeBuilder()
        .setMode(VolumeCapability.AccessMode.Mode.MULTI_NODE_READER_ONLY);

    assertThat(node.publishWithServer(request).assignment.options().get(Settings.READ_ONLY))
        .isEqualTo(isReadOnly);
  }

  @Test
  void aCallThatWaitsEightSecondsBehindAnotherIsAborted() {
    var _ = node.beginPublish(node.request("a"));
    Future<?> repeated = node.beginPublish(node.request("a"));

    node.clock.advance(ofSeconds(8));
    assertThat(TestNode.outcome(repeated)).isEqualTo("waiting");
    node.clock.advance(ofMillis(20));
    assertThat(TestNode.outcome(repeated)).startsWith("ABORTED: an earlier call");
  }

  @Test
  void aCallThatTheKubeletHasCancelledBindsNothing() {
    node.beginPublish(node.request("a")).cancel(true);
    node.clock.advance(ofMillis(50));

    node.connect(node.onlyPodExcept()).serve();
    node.clock.advance(ofSeconds(1));

    assertThat(node.kernel.mountsAt(node.target("a"))).isEmpty();
  }

  @Test
  void aTargetIsUnpublishedTwiceWhetherItIsFrozenUnmountedOrMissing() throws IOException {
    node.publishWithServer(node.request("frozen")).freeze();
    Files.createDirectories(node.target("unmounted"));

    for (String pod : List.of("frozen", "unmounted", "missing")) {
      assertThat(List.of(node.unpublish(pod), node.unpublish(pod))).as(pod).containsOnly("OK");
      assertThat(node.kernel.mountsAt(node.target(pod))).isEmpty();
      assertThat(node.target(pod)).doesNotExist();
    }
  }

  @Test
  void podsShareAMountUnlessTheirOptionsDiffer() {
    node.publishWithServer(node.request("a", "cache-size=100"));

    assertThat(node.publish(node.request("b", "--cache_size 100"))).isEqualTo("OK");
    assertThat(node.mountPodNames()).hasSize(1);
    FakeFdStore.Server reader =
        node.publishWithServer(node.request("c", "cache-size=100").setReadonly(true));

    assertThat(reader.assignment.options().get(Settings.READ_ONLY)).isTrue();
    assertThat(
            Stream.of("a", "b", "c")
                .map(pod -> node.kernel.mountsAt(node.target(pod)).getFirst().device()))
        .containsExactly("0:1", "0:1", "0:2");
  }

  @Test
  void aMountEndsTwentySecondsAfterItsLastUserAndLeavesNothing() {
    FakeFdStore.Server server =
        node.publishWithServer(node.request("a").putVolumeContext("cacheDisk", "claim"));
    assertThat(node.publish(node.request("b").putVolumeContext("cacheDisk", "claim")))
        .isEqualTo("OK");
    node.unpublish("a");
    node.clock.advance(ofMinutes(1));
    assertThat(node.api.names(PersistentVolumeClaim.class)).hasSize(1);

    node.unpublish("b");
    node.clock.advance(ofSeconds(20));
    assertThat(node.mountPodNames()).containsExactly(server.pod);
    node.clock.advance(ofSeconds(1));

    assertThat(node.mountPodNames()).isEmpty();
    assertThat(node.api.names(PersistentVolumeClaim.class)).isEmpty();
    assertThat(node.kernel.table().entries()).isEmpty();
    assertThat(node.mountDirectories()).isEmpty();
    assertThat(node.fdStoreOf(server.pod).closed).isTrue();
  }

  @Test
  void aPodsSuccessorFindsTheMountStillThere() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    node.unpublish("a");
    node.clock.advance(ofSeconds(19));

    assertThat(node.publish(node.request("b"))).isEqualTo("OK");
    node.clock.advance(ofMinutes(1));

    assertThat(node.mountPodNames()).containsExactly(server.pod);
  }

  @Test
  void credentialsReachTheServerAndAreNeitherInItsPodNorOnTheNode() {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    Pod pod = node.pod(server.pod);
    Path spec =
        node.scratch.resolve(
            "kubelet/plugins/csi.larder.io-mounts/"
                + node.mountDirectories().getFirst()
                + "/spec.json");

    assertThat(server.assignment.access().reveal()).containsEntry("secret-key", "first-MARKER");
    assertThat(pod + TextFiles.read(spec)).contains("no-sharing=true").doesNotContain("MARKER");
    assertThat(pod.getSpec().getNodeName()).isEqualTo("node-1");
    assertThat(pod.getSpec().getSecurityContext().getRunAsUser()).isEqualTo(65_532);
    assertThat(pod.getMetadata().getOwnerReferences())
        .extracting(OwnerReference::getKind, OwnerReference::getController)
        .containsExactly(tuple("Node", true));
    assertThat(node.kernel.chowned)
        .containsExactlyInAnyOrder(
            spec.resolveSibling("socket"), node.scratch.resolve("cache/ml/data"));
  }

  @Test
  void theZoneChoosesTheGroupAndTheClassTheDisks() {
    FakeFdStore.Server server =
        node.publishWithServer(
            node.request("a")
                .putVolumeContext("cacheGroupByZone", "east-1=east, west-1=west")
                .putVolumeContext(
                    "cacheHostPaths", node.scratch + "/fast0:" + node.scratch + "/fast1"));

    assertThat(server.assignment.options().items())
        .contains("cache-group=east", "group-zone=east-1");
    assertThat(node.pod(server.pod).getSpec().getVolumes())
        .filteredOn(volume -> volume.getName().startsWith("cache"))
        .extracting(volume -> volume.getHostPath().getPath())
        .containsExactly(node.scratch + "/fast0/ml/data", node.scratch + "/fast1/ml/data");
  }

  @Test
  void optionsThatHaveNoEffectGetAnEventOnThePod() {
    node.publishWithServer(node.request("a", "no-syslog"));

    assertThat(node.api.events("a"))
        .singleElement()
        .asString()
        .startsWith("IgnoredOptions: ")
        .contains("have no effect in Larder: no-syslog");
  }

  @Test
  void aServersFailureFailsTheCallAndTheNextCallGetsANewMount() {
    Future<?> call = node.beginPublish(node.request("a"));
    node.connect(node.onlyPodExcept())
        .reportPhase(ServerReport.Phase.FAILED, "'/absent' does not exist in the volume")
        .exit();
    node.clock.advance(ofMillis(50));

    assertThat(TestNode.outcome(call))
        .isEqualTo("FAILED_PRECONDITION: '/absent' does not exist in the volume");
    assertThat(node.mountPodNames()).isEmpty();
    assertThat(node.kernel.table().entries()).isEmpty();
    node.publishWithServer(node.request("a"));
  }

  @Test
  void aMountPodThatCannotStartIsQuotedButNotNamedAfter45Seconds() {
    Future<?> call = node.beginPublish(node.request("a"));
    String pod = node.onlyPodExcept();
    node.api.patchStatus(
        Pod.class,
        "larder/" + pod,
        "containerStatuses: [{name: mount, restartCount: 0, state: {waiting: {message: no such"
            + " image}}}]");

    node.clock.advance(ofSeconds(45));
    assertThat(TestNode.outcome(call)).isEqualTo("waiting");
    node.clock.advance(ofMillis(50));

    assertThat(TestNode.outcome(call))
        .isEqualTo("UNAVAILABLE: the node's mount has no server yet; its pod says: no such image");
  }

  @Test
  void theStatusOfAMountPodThatGivesNoReasonIsQuotedWithWhereToLook() {
    Future<?> call = node.beginPublish(node.request("a"));
    node.api.patchStatus(
        Pod.class,
        "larder/" + node.onlyPodExcept(),
        "containerStatuses: [{name: mount, restartCount: 0, state: {waiting: {reason:"
            + " ContainerCreating}}}]");

    node.clock.advance(ofSeconds(46));

    assertThat(TestNode.outcome(call))
        .endsWith(
            "no server yet; its pod's status is ContainerCreating, and 'kubectl -n larder get"
                + " events' may say why");
  }

  @Test
  void aClaimThatExpectsToWriteIsRefusedByAServerThatCannot() {
    Future<?> call = node.beginPublish(node.request("a"));
    node.connect(node.onlyPodExcept())
        .reportPhase(ServerReport.Phase.SERVING, "Redis is a replica");
    node.clock.advance(ofMillis(50));

    assertThat(TestNode.outcome(call))
        .isEqualTo("FAILED_PRECONDITION: Redis is a replica; claim it as ReadOnlyMany");
  }

  @Test
  void claimsWithDirectoriesShareOneMountAndOnlyTheFirstFsGroupIsApplied() {
    node.kernel.directories.put("claims/a", new Mounter.Stat(7, 0, 040705));
    node.kernel.directories.put("claims/b", new Mounter.Stat(8, 0, 040777));
    var first = ofDirectory("a", "/claims/a", 7);
    first.getVolumeCapabilityBuilder().getMountBuilder().setVolumeMountGroup("2000");
    var second = ofDirectory("again", "/claims/a", 7);
    second.getVolumeCapabilityBuilder().getMountBuilder().setVolumeMountGroup("3000");

    node.publishWithServer(first);

    assertThat(List.of(node.publish(second), node.publish(ofDirectory("b", "/claims/b", 8))))
        .containsOnly("OK");
    assertThat(node.mountPodNames()).hasSize(1);
    assertThat(node.kernel.mountsAt(node.target("b")))
        .extracting(MountTable.Entry::root)
        .containsExactly("/claims/b");
    assertThat(node.kernel.directories.get("claims/a")).isEqualTo(new Mounter.Stat(7, 2000, 02775));
    assertThat(node.kernel.openDirectories).hasValue(0);
  }

  @Test
  void aDirectoryThatIsNotTheVolumesOwnIsNotBound() {
    node.kernel.directories.put("claims/other", new Mounter.Stat(8, 0, 040777));
    node.publishWithServer(node.request("top"));

    assertThat(node.publish(ofDirectory("a", "/claims/other", 7)))
        .contains("is no longer the directory that was made for this volume");
    assertThat(node.publish(ofDirectory("a", "/claims/other/../..", 7)))
        .startsWith("INVALID_ARGUMENT");
    assertThat(node.publish(ofDirectory("a", "/claims/gone", 7)))
        .startsWith(
            "FAILED_PRECONDITION: '/claims/gone' does not exist: the claim is newer than the"
                + " backup")
        .contains("delete the claim and create it again");
    assertThat(node.kernel.mountsAt(node.target("a"))).isEmpty();
    assertThat(node.kernel.openDirectories).hasValue(0);
  }

  @Test
  void aLookupThatOutlastsItsCallBindsNothing() {
    node.kernel.directories.put("claims/a", new Mounter.Stat(7, 0, 040777));
    node.publishWithServer(node.request("top"));
    node.kernel.beforeOpen = () -> node.clock.sleep(ofSeconds(30));

    Future<?> call = node.beginPublish(ofDirectory("a", "/claims/a", 7));
    node.clock.advance(ofSeconds(6));
    assertThat(TestNode.outcome(call)).startsWith("UNAVAILABLE").endsWith("Redis may be down");
    node.clock.advance(ofSeconds(30));

    assertThat(node.kernel.mountsAt(node.target("a"))).isEmpty();
    assertThat(node.kernel.openDirectories).hasValue(0);
  }

  @Test
  void aRequestThatCannotWorkIsRefusedBeforeAnythingIsMounted() {
    node.api.create(FileSystem.class, "keyless", "spec: {secretRef: {name: absent}}");
    node.api.create(FileSystem.class, "swapped", "spec: {secretRef: {name: data}}");
    node.api.patchStatus(
        FileSystem.class,
        "swapped",
        "conditions: [{type: Ready, status: 'False', reason: WrongVolume, message: it is"
            + " another}]");

    assertThat(node.publish(node.request("a").clearVolumeId()))
        .isEqualTo("INVALID_ARGUMENT: volume_id is missing");
    assertThat(node.publish(node.request("a").clearVolumeCapability()))
        .isEqualTo("INVALID_ARGUMENT: volume_capability is missing");
    assertThat(
            node.publish(node.request("a").setTargetPath(node.scratch + "/kubelet/../elsewhere")))
        .startsWith("INVALID_ARGUMENT")
        .contains("node.kubeletDir");
    assertThat(node.publish(node.request("a", "cahce-size=1")))
        .contains("did you mean 'cache-size'?");
    assertThat(
            node.publish(
                node.request("a").putVolumeContext("cacheHostPaths", node.scratch + "/unlisted")))
        .contains("node.cacheDisks");
    assertThat(
            node.publish(
                node.request("a").putVolumeContext("csi.storage.k8s.io/pod.namespace", "default")))
        .isEqualTo(
            "PERMISSION_DENIED: the FileSystem ml/data does not list 'default' in"
                + " allowedNamespaces or in its grants");
    assertThat(node.publish(node.request("a").putVolumeContext("fileSystem", "absent")))
        .isEqualTo("FAILED_PRECONDITION: there is no FileSystem ml/absent");
    assertThat(node.publish(node.request("a").putVolumeContext("fileSystem", "keyless")))
        .contains("there is no Secret 'absent'");
    assertThat(node.publish(node.request("a").putVolumeContext("fileSystem", "swapped")))
        .endsWith("is not ready: it is another");
    node.api.whileForbidden(
        ".*filesystems.*",
        () ->
            assertThat(node.publish(node.request("a")))
                .startsWith("UNAVAILABLE: the Kubernetes API failed"));
    assertThat(node.kernel.table().entries()).isEmpty();
    assertThat(node.mountPodNames()).isEmpty();
  }
}
