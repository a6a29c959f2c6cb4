package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.Json;
import io.larder.base.TextFiles;
import io.larder.handover.MountStatus;
import io.larder.handover.ServerReport;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests a node whose records are damaged or newer, or lie among files that are not Larder's. */
@Tag("slow")
class NodeRecordsTest {
  @AutoClose private final TestNode node = new TestNode();

  private Path specOf(FakeFdStore.Server server) {
    return node.directoryOf(server.pod).resolve("spec.json");
  }

  @Test
  void recordsAreReplacedWholeAndKeepTheFormsThatTheReleaseReads() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    Path workloads = specOf(server).resolveSibling("workloads.json");
    Path earlier = Files.createLink(node.scratch.resolve("earlier"), workloads);

    assertThat(node.publish(node.request("b"))).isEqualTo("OK");

    assertThat(earlier).content().as("not written in place").doesNotContain("uid-b");
    assertThat(specOf(server)).content().startsWith("{\"version\":1,");
    assertThat(workloads).content().startsWith("[{\"version\":1,");
    assertThat(Json.read(TextFiles.read(workloads), Workload[].class, "the pods"))
        .containsExactly(new Workload("ml", "a", "uid-a"), new Workload("ml", "b", "uid-b"));
    assertThat(node.directoryOf(server.pod).toFile().list())
        .containsExactlyInAnyOrder("spec.json", "workloads.json", "mount", "socket");
  }

  @Test
  void theReleasesListOfPodsIsStillRead() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    Files.writeString(
        specOf(server).resolveSibling("workloads.json"),
        Json.write(List.of(new Workload("ml", "a", "uid-a"))));
    node.restartPlugin(TestNode.IMAGE);
    server = node.reconnect(server);

    assertThat(List.of(node.publish(node.request("a")), node.publish(node.request("b"))))
        .containsOnly("OK");
    server.exit();
    node.clock.settle();
    assertThat(node.api.events("a")).singleElement().asString().startsWith("ServerLost");
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "{\"version\":1,\"names", "{\"version\":1}", "{\"version\":2}"})
  void aLiveMountIsAdoptedByWhatItsPodSays(String record) throws IOException {
    FakeFdStore.Server server =
        node.publishWithServer(
            node.request("a", "writeback", "cache-size=100")
                .putVolumeContext("mountMemoryLimit", "2Gi")
                .putVolumeContext("cacheHostPaths", node.scratch + "/fast1"));
    Pod before = node.pod(server.pod);
    Files.writeString(specOf(server), record);

    node.restartPlugin(TestNode.IMAGE);
    node.reconnect(server).exit();
    node.clock.settle();

    FakeFdStore.Server next = node.connect(node.onlyPodExcept(server.pod));
    assertThat(next.assignment.options().items()).isEqualTo(server.assignment.options().items());
    assertThat(node.pod(next.pod).getSpec()).isEqualTo(before.getSpec());
    assertThat(specOf(server)).hasContent(record);
    assertThat(node.readiness()).isEqualTo("ready");
    for (String subject : List.of("a", "node-1")) {
      assertThat(node.api.events(subject).getFirst())
          .startsWith("MountRecordUnreadable")
          .contains("spec.json");
    }
  }

  @Test
  void aLiveMountThatNothingDescribesIsLeftAloneUntilItsPodsHaveGone() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a"));
    Files.writeString(specOf(server), "{\"version\":2}");
    node.api.patch(
        Pod.class, "larder/" + server.pod, "metadata: {annotations: {larder.io/options: later=1}}");
    List<MountTable.Entry> mounts = node.kernel.table().entries();

    node.restartPlugin(TestNode.IMAGE);
    node.clock.advance(ofMinutes(10));

    assertThat(node.publish(node.request("a"))).isEqualTo("OK");
    assertThat(node.kernel.table().entries()).isEqualTo(mounts);
    assertThat(node.mountPodNames()).containsExactly(server.pod);
    assertThat(node.health("a")).singleElement().asString().startsWith("Degraded");
    assertThat(node.readiness()).contains("has version 2, and this Larder knows only 1");

    node.unpublish("a");
    node.clock.advance(ofMinutes(2));
    assertThat(node.mountDirectories()).isEmpty();
    assertThat(node.mountPodNames()).isEmpty();
    assertThat(node.readiness()).isEqualTo("ready");
  }

  @Test
  void blocksWhoseRecordAPowerCutHasEmptiedAreUploadedBeforeItIsRemoved() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));
    Path block = node.stageBlock(TestNode.UUID);
    Files.writeString(specOf(server), "");

    node.reboot();
    FakeFdStore.Server uploader = node.connect(node.onlyPodExcept(server.pod)).serve();
    node.clock.advance(ofMinutes(3));

    assertThat(node.pod(uploader.pod).getSpec().getVolumes())
        .filteredOn(volume -> volume.getName().equals("cache-0"))
        .extracting(volume -> volume.getHostPath().getPath())
        .containsExactly(node.scratch + "/cache/ml/data");
    assertThat(node.mountPodNames()).containsExactlyInAnyOrder(server.pod, uploader.pod);
    assertThat(specOf(server)).exists();

    Files.delete(block);
    node.clock.advance(ofMinutes(2));
    assertThat(node.mountDirectories()).isEmpty();
    assertThat(node.mountPodNames()).isEmpty();
  }

  @Test
  void theRecordOfALostMountStaysUntilItsBlocksHaveANewOne() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));
    node.stageBlock(TestNode.UUID);

    node.api.whileForbidden(
        ".*filesystems.*",
        () -> {
          node.fdStoreOf(server.pod).setDescriptorState(MountStatus.DescriptorState.UNMOUNTED);
          node.clock.advance(ofMinutes(1));
          assertThat(specOf(server)).exists();
          assertThat(node.mountPodNames()).containsExactly(server.pod);
        });
    node.restartPlugin(TestNode.IMAGE);
    node.clock.advance(ofSeconds(1));

    assertThat(node.onlyPodExcept()).isNotEqualTo(server.pod);
    assertThat(node.mountDirectories()).hasSize(1);
  }

  @Test
  void blocksThatAnOldServerStillHeldGetAServerThatStartsAfterItsExit() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));
    node.stageBlock(TestNode.UUID);
    node.fdStoreOf(server.pod).setDescriptorState(MountStatus.DescriptorState.UNMOUNTED);
    node.clock.advance(ofSeconds(2));
    FakeFdStore.Server early = node.connect(node.onlyPodExcept()).serve();

    node.clock.advance(ofSeconds(30));
    assertThat(node.mountPodNames()).containsExactly(early.pod);
    node.clock.advance(ofSeconds(20));
    node.connect(node.onlyPodExcept(early.pod)).reportPhase(ServerReport.Phase.PREPARED, "");
    node.clock.settle();

    assertThat(early.isDismissed).isTrue();
  }

  /** Root can list whatever the permissions are, but cannot follow a link to itself. */
  @ParameterizedTest
  @ValueSource(strings = {"", "uuid-1", "uuid-1/rawstaging", "uuid-1/rawstaging/v2/writer/block"})
  void whatCannotBeListedOrIsOfALaterFormatCountsAsStaged(String place) throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));
    Path loop = node.scratch.resolve("cache/ml/data").resolve(place);
    Files.deleteIfExists(loop);
    Files.createDirectories(loop.getParent());
    Files.createSymbolicLink(loop, loop);

    node.unpublish("a");
    node.clock.advance(ofMinutes(1));
    assertThat(node.mountPodNames()).containsExactly(server.pod);

    Files.delete(loop);
    node.clock.advance(ofSeconds(21));
    assertThat(node.mountPodNames()).isEmpty();
  }

  @Test
  void strayAndTemporaryFilesDoNoHarm() throws IOException {
    FakeFdStore.Server server = node.publishWithServer(node.request("a", "writeback"));
    Path own = node.directoryOf(server.pod);
    for (String stray :
        List.of("../notes", "../0123456789ab", "spec.json.tmp", "workloads.json.tmp")) {
      Files.writeString(own.resolve(stray), "{");
    }
    Files.createDirectory(own.resolveSibling("lost+found"));
    Files.createFile(
        Files.createDirectory(own.resolveSibling("ba9876543210")).resolve("spec.json.tmp"));
    Files.createFile(node.scratch.resolve("cache/ml/data/" + TestNode.UUID));

    node.restartPlugin(TestNode.IMAGE);
    node.reconnect(server);
    assertThat(node.readiness()).isEqualTo("ready");
    assertThat(node.publish(node.request("b", "writeback"))).isEqualTo("OK");
    node.unpublish("a");
    node.unpublish("b");
    node.clock.advance(ofSeconds(22));

    assertThat(node.mountPodNames()).isEmpty();
    assertThat(node.mountDirectories())
        .containsExactlyInAnyOrder("notes", "0123456789ab", "lost+found");
  }
}
