package io.larder.csi.node;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.larder.crds.Api;
import io.larder.csi.cgroup.PodCgroups;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.csi.v1.NodeUnpublishVolumeRequest;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ClaimProvider;
import io.larder.handover.claims.ExceededQuota;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.stream.IntStream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests that the node plugin says which claims and pods each mount serves. */
class MountClaimsTest {
  private static final Claim IMAGES = new Claim("ml", "images", 0);
  private static final Claim SCRATCH = new Claim("ml", "scratch", 7);

  @AutoClose private final TestNode node = new TestNode();

  private Path target(String pod, String claim) {
    return node.scratch.resolve(
        "kubelet/pods/uid-" + pod + "/volumes/kubernetes.io~csi/pv-" + claim + "/mount");
  }

  private void createVolume(String claim) {
    node.api.create(
        PersistentVolume.class,
        "pv-" + claim,
        "spec: {claimRef: {namespace: ml, name: %s, uid: uid-%s}, csi: {volumeAttributes: {%s}}}"
            .formatted(claim, claim, claim.equals("scratch") ? "inode: '7'" : ""));
  }

  private NodePublishVolumeRequest.Builder request(String pod, String claim) {
    return node.request(pod).setTargetPath(target(pod, claim).toString());
  }

  private void unpublish(String pod, String claim) {
    var _ =
        node.stub()
            .nodeUnpublishVolume(
                NodeUnpublishVolumeRequest.newBuilder()
                    .setVolumeId("volume")
                    .setTargetPath(target(pod, claim).toString())
                    .build());
  }

  private List<String> series() {
    return node.metrics()
        .lines()
        .filter(line -> line.startsWith("larder_csi_published_volume"))
        .toList();
  }

  private String row(FakeFdStore.Server server, String pod, String claim) {
    String mount = node.pod(server.pod).getMetadata().getLabels().get(Api.MOUNT_LABEL);
    return ("larder_csi_published_volume{claim=\"%s\",mount=\"%s\",namespace=\"ml\",pod=\"%s\","
            + "pod_uid=\"uid-%s\"} 1.0")
        .formatted(claim, mount, pod, pod);
  }

  private String annotation(String pod) {
    node.clock.advance(Duration.ofSeconds(6));
    return node.pod(pod).getMetadata().getAnnotations().get(Api.CLAIMS_ANNOTATION);
  }

  @Test
  void eachPublishedVolumeHasASeriesAndTheMountPodListsTheClaims() {
    createVolume("images");
    createVolume("scratch");
    FakeFdStore.Server server = node.publishWithServer(request("a", "images"));
    assertThat(node.publish(request("a", "scratch"))).isEqualTo("OK");
    assertThat(node.publish(request("b", "images"))).isEqualTo("OK");

    assertThat(series())
        .containsExactlyInAnyOrder(
            row(server, "a", "images"), row(server, "a", "scratch"), row(server, "b", "images"));
    assertThat(annotation(server.pod)).isEqualTo("ml/images, ml/scratch");

    unpublish("a", "scratch");
    assertThat(series())
        .containsExactlyInAnyOrder(row(server, "a", "images"), row(server, "b", "images"));
    assertThat(annotation(server.pod)).isEqualTo("ml/images");

    server.exit();
    node.clock.settle();
    FakeFdStore.Server next = node.connect(node.onlyPodExcept(server.pod)).serve();
    assertThat(annotation(next.pod)).isEqualTo("ml/images");
  }

  @Test
  void aClaimThatCannotBeReadStopsNoPodAndIsFoundLaterAndRemembered() {
    createVolume("images");
    FakeFdStore.Server server = node.publishWithServer(node.request("first"));
    node.api.whileForbidden(
        ".*persistentvolumes.*",
        () -> {
          assertThat(node.publish(request("a", "images"))).isEqualTo("OK");
          assertThat(series()).contains(row(server, "a", ""));
        });
    node.clock.advance(Duration.ofSeconds(6));
    assertThat(series()).contains(row(server, "a", "images")).hasSize(2);

    node.api.whileForbidden(
        ".*persistentvolumes.*",
        () -> {
          node.restartPlugin(TestNode.IMAGE);
          assertThat(series()).contains(row(server, "a", "images"));
        });
  }

  @Test
  void theAnnotationIsBounded() {
    FakeFdStore.Server server = node.publishWithServer(node.request("first"));
    for (int claim = 10; claim < 44; claim++) {
      createVolume("c" + claim);
      assertThat(node.publish(request("a", "c" + claim))).isEqualTo("OK");
    }

    assertThat(annotation(server.pod)).startsWith("ml/c10, ").endsWith(" ml/c41, and 2 more");
  }

  @Test
  void aServerLearnsTheClaimsOfItsOwnMountsCallers() {
    createVolume("images");
    createVolume("scratch");
    FakeFdStore.Server server = node.publishWithServer(request("a", "scratch"));
    ClaimProvider provider = node.fdStoreOf(server.pod).claims;
    assertThat(provider.claims().everyCaller())
        .isEqualTo(new CallerIdentity("ml/a", List.of(SCRATCH)));

    assertThat(node.publish(request("b", "scratch"))).isEqualTo("OK");
    assertThat(provider.claims().everyCaller()).isEqualTo(new CallerIdentity("", List.of(SCRATCH)));

    assertThat(node.publish(request("a", "images"))).isEqualTo("OK");
    node.kernel.podsOfThreads.putAll(
        Map.of(1, Set.of("uid-a"), 2, Set.of("uid-b", "uid-node"), 3, Set.of("uid-stranger")));
    assertThat(provider.claims()).isEqualTo(new ClaimList(List.of(SCRATCH, IMAGES), null));
    assertThat(IntStream.rangeClosed(1, 4).mapToObj(provider::identify))
        .containsExactly(
            new CallerIdentity("ml/a", List.of(IMAGES, SCRATCH)),
            new CallerIdentity("ml/b", List.of(SCRATCH)),
            CallerIdentity.UNKNOWN,
            CallerIdentity.UNKNOWN);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "0::/../../pod0a1b2c3d-0000-4000-8000-00000000000f/4f5e",
        "5:cpu,cpuacct:/kubepods/burstable/pod0a1b2c3d-0000-4000-8000-00000000000f/4f5e\n0::/",
        "0::/kubepods.slice/kubepods-pod0a1b2c3d_0000_4000_8000_00000000000f.slice/crio-4f.scope",
        "0::/system.slice/kubepods-pod0a1b2c3d_0000_4000_8000_00000000000f.slice:cri-containerd:4f"
      })
  void aThreadsCgroupNamesItsPod(String cgroups) {
    assertThat(PodCgroups.podsIn(cgroups)).containsExactly("0a1b2c3d-0000-4000-8000-00000000000f");
  }

  private void exceed(
      FakeFdStore.Server server,
      Claim claim,
      ExceededQuota.Scope scope,
      long directory,
      long limit) {
    var quota = new ExceededQuota(scope, directory, limit, limit < 1024);
    node.fdStoreOf(server.pod).claims.onQuotaExceeded(new ExceededQuota.Report(claim, quota));
    node.clock.advance(Duration.ofSeconds(1));
  }

  @Test
  @Tag("slow")
  void anExceededQuotaIsAnEventOnItsClaimThatIsSeldomRepeated() {
    createVolume("scratch");
    FakeFdStore.Server server = node.publishWithServer(request("a", "scratch"));

    exceed(server, IMAGES, ExceededQuota.Scope.VOLUME, 0, 1L << 30);
    exceed(server, SCRATCH, ExceededQuota.Scope.DIRECTORY, 7, 1L << 30);
    exceed(server, SCRATCH, ExceededQuota.Scope.DIRECTORY, 7, 1L << 30);
    exceed(server, SCRATCH, ExceededQuota.Scope.DIRECTORY, 3, 500);
    exceed(server, SCRATCH, ExceededQuota.Scope.VOLUME, 0, 1L << 40);
    exceed(server, SCRATCH, ExceededQuota.Scope.METADATA, 0, 0);

    assertThat(node.api.events("images")).as("not a claim of this mount").isEmpty();
    assertThat(node.api.events("scratch"))
        .allMatch(event -> event.contains("QuotaExceeded"))
        .satisfiesExactly(
            own -> assertThat(own).contains("EDQUOT", "its size of 1.0 GiB", "requests.storage"),
            above -> assertThat(above).contains("inode 3", "500 files", "--inodes="),
            volume -> assertThat(volume).contains("ENOSPC", "ml/data", "1.0 TiB", "--capacity="),
            redis -> assertThat(redis).contains("maxmemory"));

    for (int limit = 1; limit < 10; limit++) {
      exceed(server, SCRATCH, ExceededQuota.Scope.VOLUME, 0, limit);
    }
    assertThat(node.api.events("scratch")).hasSize(5);
    node.clock.advance(Duration.ofMinutes(10));
    exceed(server, SCRATCH, ExceededQuota.Scope.DIRECTORY, 7, 1L << 30);
    assertThat(node.api.events("scratch")).hasSize(6);
  }
}
