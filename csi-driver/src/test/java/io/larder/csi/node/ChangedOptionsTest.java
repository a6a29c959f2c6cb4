package io.larder.csi.node;

import static java.time.Duration.ofMinutes;
import static java.time.Duration.ofSeconds;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.larder.config.Option;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.csi.mountpod.MountSpec;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.handover.ServerReport;
import io.larder.testkit.RedisServer;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.stream.Stream;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;

/** Tests how edits of PersistentVolumes, FileSystems and Secrets reach running mounts. */
class ChangedOptionsTest {
  private static final Duration POLL = ofSeconds(61);

  @AutoClose private final TestNode node = new TestNode();

  /** Makes a PersistentVolume, and returns the kubelet's request for a pod of the same name. */
  private NodePublishVolumeRequest.Builder volume(String name, String... options) {
    node.api.create(
        PersistentVolume.class,
        name,
        "spec: {mountOptions: [%s], claimRef: {namespace: ml, name: %s, uid: u}, csi: {driver: csi.larder.io, volumeHandle: volume, volumeAttributes: {fileSystem: ml/data}}}"
            .formatted(String.join(", ", options), name));
    return request(name, name, options);
  }

  private NodePublishVolumeRequest.Builder request(String pod, String volume, String... options) {
    return node.request(pod, options)
        .setTargetPath(
            node.target(pod)
                .resolveSibling("volumes/kubernetes.io~csi/" + volume + "/mount")
                .toString());
  }

  private void edit(String volume, String options) {
    node.api.patch(PersistentVolume.class, volume, "spec: {mountOptions: [" + options + "]}");
  }

  private void editFileSystem(String fields) {
    node.api.patch(FileSystem.class, "data", "spec: {" + fields + "}");
  }

  /** Waits for one more mount pod than there are, and connects its server. */
  private FakeFdStore.Server awaitCandidate(String... pods) {
    for (int second = 0;
        second < 2 * POLL.toSeconds() && node.mountPodNames().size() == pods.length;
        second += 5) {
      node.clock.advance(ofSeconds(5));
    }
    return node.connect(node.onlyPodExcept(pods));
  }

  private FakeFdStore.Server takeOver(FakeFdStore.Server old, FakeFdStore.Server next) {
    next.reportPhase(ServerReport.Phase.PREPARED, "");
    node.clock.settle();
    assertThat(old.isDismissed).isTrue();
    old.exit();
    next.serve();
    node.clock.advance(ofSeconds(1));
    return next;
  }

  private static List<String> optionsOf(FakeFdStore.Server server) {
    return server.options.items();
  }

  private List<String> recordedOptions(String pod) {
    return MountSpec.read(node.directoryOf(pod).resolve("spec.json")).options();
  }

  private List<String> events(String pod, String reason) {
    return node.api.events(pod).stream().filter(event -> event.contains(reason)).toList();
  }

  @Test
  void anEditedVolumeIsHandedOverRecordedAndSharedWithNewPods() {
    FakeFdStore.Server old = node.publishWithServer(volume("a", "cache-size=1G", "prefetch=2"));
    edit("a", "cache-size=2G");

    FakeFdStore.Server next = awaitCandidate(old.pod);
    assertThat(optionsOf(next)).contains("cache-size=2G").doesNotContain("prefetch=2");
    assertThat(node.pod(next.pod).getMetadata().getAnnotations().get("larder.io/options"))
        .contains("cache-size=2G");
    assertThat(recordedOptions(old.pod)).contains("cache-size=1G");
    takeOver(old, next);

    assertThat(recordedOptions(old.pod)).contains("cache-size=2G");
    assertThat(events("a", "SettingsApplied"))
        .singleElement()
        .asString()
        .endsWith("now has the default of prefetch, cache-size=2G");
    assertThat(node.publish(request("later", "a", "cache-size=2G"))).isEqualTo("OK");
    node.restartPlugin(TestNode.IMAGE);
    node.reconnect(next);
    node.clock.advance(POLL);
    assertThat(node.mountPodNames()).containsExactly(next.pod);
  }

  @Test
  void aFileSystemsDefaultsReachOneMountAtATimeAndYieldToTheVolume() {
    FakeFdStore.Server first = node.publishWithServer(volume("a", "prefetch=2"));
    FakeFdStore.Server second = node.publishWithServer(volume("b", "prefetch=3"));
    node.clock.advance(POLL);
    editFileSystem("mountOptions: [attr-cache=5s, prefetch=9]");

    FakeFdStore.Server one = awaitCandidate(first.pod, second.pod);
    node.clock.advance(ofSeconds(20));
    assertThat(node.mountPodNames()).hasSize(3);
    boolean isFirst = node.fdStoreOf(one.pod).equals(node.fdStoreOf(first.pod));
    takeOver(isFirst ? first : second, one);
    FakeFdStore.Server other = awaitCandidate(one.pod, (isFirst ? second : first).pod);

    assertThat(optionsOf(isFirst ? one : other)).contains("attr-cache=5s", "prefetch=2");
    assertThat(optionsOf(isFirst ? other : one)).contains("attr-cache=5s", "prefetch=3");
  }

  @Test
  void aServerThatFailsWithTheNewOptionsLeavesTheOldOneAndItsOptions() {
    FakeFdStore.Server old = node.publishWithServer(volume("a"));
    edit("a", "buffer-size=32M");
    FakeFdStore.Server next = awaitCandidate(old.pod);
    next.reportPhase(ServerReport.Phase.FAILED, "buffer-size is too small").exit();
    node.crash(next.pod, "buffer-size is too small");
    node.clock.advance(ofMinutes(2));

    assertThat(old.isDismissed).isFalse();
    assertThat(node.mountPodNames()).containsExactly(old.pod);
    assertThat(events("a", "SettingsFailed"))
        .singleElement()
        .asString()
        .endsWith("a server with buffer-size=32M did not start: buffer-size is too small");
    old.exit();
    assertThat(optionsOf(awaitCandidate(old.pod))).doesNotContain("buffer-size=32M");
  }

  @Test
  void optionsThatNeedAnUnmountAreNamedAndHoldUpNoOthers() {
    FakeFdStore.Server old = node.publishWithServer(volume("a"));
    edit("a", "writeback, upload-delay=1m, prefetch=4");
    editFileSystem("readOnly: true");
    node.clock.advance(POLL);

    FakeFdStore.Server next = takeOver(old, node.connect(node.onlyPodExcept(old.pod)));
    node.clock.advance(POLL);

    assertThat(optionsOf(next))
        .contains("prefetch=4")
        .noneMatch(item -> item.matches("(read-only|writeback|upload-delay)=.*"));
    assertThat(events("a", "SettingsPending").getLast())
        .contains("a change of read-only, upload-delay, writeback needs a new mount");
    assertThat(node.mountPodNames()).containsExactly(next.pod);
    assertThat(optionsOf(node.publishWithServer(request("new", "a", "writeback"))))
        .contains("read-only=true", "writeback=true");
  }

  @Test
  void aReadOnlyMountNeverBecomesWritableOrWatched() {
    FakeFdStore.Server old = node.publishWithServer(volume("a", "read-only"));
    edit("a", "profile=training");

    assertThat(optionsOf(awaitCandidate(old.pod)))
        .contains("read-only=true", "profile=training", "watch=false");
    assertThat(events("a", "SettingsPending"))
        .singleElement()
        .asString()
        .contains("change of watch needs");
  }

  @Test
  void theLimitsOfAGrantHoldAfterAHandOver() {
    editFileSystem("grants: [{namespaces: [vision], write: [/], warmup: {maxPinnedSize: 1Gi}}]");
    NodePublishVolumeRequest.Builder request =
        volume("a").putVolumeContext("csi.storage.k8s.io/pod.namespace", "vision");
    node.api.patch(PersistentVolume.class, "a", "spec: {claimRef: {namespace: vision}}");
    FakeFdStore.Server old = node.publishWithServer(request);
    edit("a", "restrict-control=false, cache-pin-written=/=1h, prefetch=4");

    assertThat(optionsOf(awaitCandidate(old.pod)))
        .contains("restrict-control=true", "cache-pin-written=", "prefetch=4");
  }

  @Test
  void volumesThatShareAMountMustAgreeAndAreReadOneAMinute() {
    FakeFdStore.Server old = node.publishWithServer(volume("a"));
    Stream.of("b", "c").forEach(name -> assertThat(node.publish(volume(name))).isEqualTo("OK"));
    edit("a", "prefetch=4");
    node.clock.advance(POLL);

    assertThat(node.api.requestsDuring(() -> node.clock.advance(ofMinutes(3))))
        .filteredOn(request -> request.contains("persistentvolumes"))
        .hasSizeBetween(3, 4);
    assertThat(node.mountPodNames()).containsExactly(old.pod);
    assertThat(events("b", "SettingsPending"))
        .singleElement()
        .asString()
        .contains("that share it differ in prefetch");

    edit("b", "prefetch=4");
    edit("c", "prefetch=4");
    assertThat(optionsOf(awaitCandidate(old.pod))).contains("prefetch=4");
  }

  @Test
  void mistakesAreReportedOnceAndChangeNothing() {
    FakeFdStore.Server old = node.publishWithServer(volume("a"));
    edit("a", "subdir=/other");
    node.clock.advance(POLL.multipliedBy(2));
    edit("a", "");
    editFileSystem("mountOptions: [cache-size=1T]");
    node.clock.advance(POLL);

    String refusal =
        "FileSystem ml/data are wrong: only a StorageClass or a PersistentVolume may set"
            + " cache-size";
    assertThat(events("a", "SettingsFailed"))
        .satisfiesExactly(
            event ->
                assertThat(event)
                    .contains("PersistentVolume a are wrong: mountOptions may not set subdir"),
            event -> assertThat(event).endsWith(refusal));
    assertThat(node.mountPodNames()).containsExactly(old.pod);
    assertThat(node.publish(request("new", "a"))).startsWith("INVALID_ARGUMENT").endsWith(refusal);
  }

  @Test
  void aPluginThatRestartsJustAfterTheHandOverRecordsItWithoutAnother() {
    FakeFdStore.Server old = node.publishWithServer(volume("a"));
    edit("a", "prefetch=4");
    FakeFdStore.Server next = awaitCandidate(old.pod);

    node.restartPlugin(TestNode.IMAGE);
    node.reconnect(next);
    node.clock.advance(POLL);

    assertThat(recordedOptions(next.pod)).contains("prefetch=4");
    assertThat(node.mountPodNames()).containsExactly(next.pod);
  }

  @Test
  void aNewAddressReachesAMountThatIsDegradedButNewKeysNeedNoServer() {
    FakeFdStore.Server old = node.publishWithServer(node.request("job"));
    node.api.secret(
        "data",
        Map.of(
            "metaurl",
            node.metaUrl.replace(RedisServer.PASSWORD, "rotated"),
            "secret-key",
            "rotated"));
    node.clock.advance(POLL);
    assertThat(node.mountPodNames()).containsExactly(old.pod);

    old.reportDegraded("cannot reach Redis");
    node.api.secret("data", Map.of("metaurl", "redis://127.0.0.1:1/1"));
    FakeFdStore.Server next = takeOver(old, awaitCandidate(old.pod));

    assertThat(next.assignment.access().metaUrl().reveal()).isEqualTo("redis://127.0.0.1:1/1");
    assertThat(events("job", "SettingsApplied")).hasSize(1);
  }

  @Test
  void aWorkingMountIsNotMovedToABucketThatCannotBeReached() {
    FakeFdStore.Server old = node.publishWithServer(node.request("job"));
    node.api.secret("data", Map.of("metaurl", node.metaUrl, "bucket", "http://127.0.0.1:1/typo"));

    awaitCandidate(old.pod).reportPhase(ServerReport.Phase.PREPARED, "cannot reach S3");
    node.clock.advance(ofSeconds(2));

    assertThat(old.isDismissed).isFalse();
    assertThat(node.mountPodNames()).containsExactly(old.pod);
    assertThat(events("job", "SettingsFailed"))
        .singleElement()
        .asString()
        .endsWith("cannot reach S3");
  }

  @Test
  void everyOptionThatAFileSystemMaySetExists() {
    assertThat(Settings.MOUNT)
        .extracting(Option::name)
        .contains(FileSystem.MOUNT_OPTIONS.split("\\|", -1));
  }
}
