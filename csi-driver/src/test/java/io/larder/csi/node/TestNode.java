package io.larder.csi.node;

import static java.time.Duration.ofMillis;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.csi.InProcessDriver;
import io.larder.csi.credentials.CredentialClient;
import io.larder.csi.credentials.DirectLookups;
import io.larder.csi.mountpod.PodSlots;
import io.larder.csi.v1.NodeGetVolumeHealthRequest;
import io.larder.csi.v1.NodeGrpc;
import io.larder.csi.v1.NodePublishVolumeRequest;
import io.larder.csi.v1.NodeUnpublishVolumeRequest;
import io.larder.csi.volume.ResourceLookup;
import io.larder.mockapi.MockApiServer;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.UUID;
import java.util.concurrent.Future;

/**
 * A node plugin with a fake kernel and a manual clock. The test plays the kubelet and the mount
 * pods. The cluster has the FileSystem {@code ml/data}, whose Redis is contacted only for volume
 * statistics.
 */
public final class TestNode implements AutoCloseable {
  static final String IMAGE = "larder:1";
  static final String UUID = "uuid-1";

  final Path scratch = Machine.scratch("node");
  public final FakeMounter kernel = new FakeMounter();
  public final MockApiServer api = new MockApiServer(() -> ManualEnvironment.START);

  /** Stands between the plugin and the API server. */
  final FaultProxy apiProxy = new FaultProxy(api.url());

  private final KubernetesClient client = MockApiServer.connect(apiProxy.url());
  final String metaUrl = RedisServer.shared().newDatabase();

  /** The chart's value {@code node.kernelMounts}, which the next plugin gets. */
  boolean allowsKernelMounts;

  /** The chart's value {@code namespaces}, which the next plugin gets. */
  String[] namespaces = {};

  /** With this file, the next plugin asks the controller for credentials, and reads no Secret. */
  Path credentialsToken;

  ManualEnvironment clock;
  NodeService service;
  private InProcessDriver driver;

  public TestNode() {
    api.create(
        Node.class,
        "node-1",
        "metadata: {labels: {topology.kubernetes.io/zone: east-1}}, spec: {}");
    setSecretKey("first-MARKER");
    api.create(FileSystem.class, "data", "spec: {secretRef: {name: data}, uuid: " + UUID + "}");
    startPlugin(IMAGE);
  }

  void setSecretKey(String key) {
    api.secret("data", Map.of("metaurl", metaUrl, "access-key", "larder", "secret-key", key));
  }

  private void startPlugin(String image) {
    clock = new ManualEnvironment();
    Installation chart = MockApiServer.installation(image, scratch, namespaces);
    Installation.Nodes nodes = chart.node();
    var installation =
        new Installation(
            chart.namespace(),
            chart.namespaces(),
            chart.pods(),
            new Installation.Nodes(
                nodes.kubeletDir(),
                nodes.cacheDir(),
                nodes.cacheDisks(),
                nodes.priorityClassName(),
                allowsKernelMounts),
            chart.mountPods(),
            chart.embedded(),
            chart.consent(),
            chart.additions(),
            chart.platform(),
            chart.podSettings());
    var resources = new ResourceLookup(client, installation);
    service =
        new NodeService(
            clock,
            kernel,
            new NodeSettings("node-1", installation),
            resources,
            credentialsToken == null
                ? new DirectLookups(resources, "node-1")
                : new CredentialClient(clock, resources, credentialsToken),
            new PodSlots(clock, client, "node-1", installation, "larder-mount", Optional.empty()));
    driver = new InProcessDriver(clock, service);
    service.registerMetrics(driver.metrics);
    clock.settle();
  }

  private void killPlugin() {
    clock.close();
    driver.close();
  }

  void restartPlugin(String image) {
    killPlugin();
    startPlugin(image);
  }

  void reboot() {
    killPlugin();
    kernel.reboot();
    startPlugin(IMAGE);
  }

  String metrics() {
    return driver.metrics.render();
  }

  /** "ready", or why the plugin is not. */
  String readiness() {
    return service.whyNotReady().orElse("ready");
  }

  /** The server finds the restarted plugin, and returns the descriptors. */
  FakeFdStore.Server reconnect(FakeFdStore.Server server) {
    FakeFdStore.Server back = fdStoreOf(server.pod).reconnect(server);
    clock.settle();
    return back;
  }

  /** The directory on the node of the mount that this pod serves. */
  Path directoryOf(String pod) {
    return scratch.resolve("kubelet/plugins/csi.larder.io-mounts/" + pod.split("-", -1)[2]);
  }

  public NodeGrpc.NodeBlockingStub stub() {
    return NodeGrpc.newBlockingStub(driver.channel);
  }

  public Path target(String pod) {
    return scratch.resolve("kubelet/pods/uid-" + pod + "/mount");
  }

  /** A request to publish the whole FileSystem, writable. */
  public NodePublishVolumeRequest.Builder request(String pod, String... mountOptions) {
    return NodePublishVolumeRequest.newBuilder()
        .setVolumeId("volume")
        .setTargetPath(target(pod).toString())
        .setVolumeCapability(InProcessDriver.writable(mountOptions))
        .putVolumeContext("fileSystem", "ml/data")
        .putVolumeContext("csi.storage.k8s.io/pod.namespace", "ml")
        .putVolumeContext("csi.storage.k8s.io/pod.name", pod)
        .putVolumeContext("csi.storage.k8s.io/pod.uid", "uid-" + pod);
  }

  /** Starts a publish, and returns once it has completed or is waiting for the clock. */
  Future<?> beginPublish(NodePublishVolumeRequest.Builder request) {
    Future<?> call = NodeGrpc.newFutureStub(driver.channel).nodePublishVolume(request.build());
    clock.settle();
    return call;
  }

  /** The outcome of a call, or "waiting". */
  static String outcome(Future<?> call) {
    return call.isDone() ? InProcessDriver.outcome(call::get) : "waiting";
  }

  String publish(NodePublishVolumeRequest.Builder request) {
    return outcome(beginPublish(request));
  }

  /** Publishes a volume that needs a new mount, and returns that mount's server. */
  public FakeFdStore.Server publishWithServer(NodePublishVolumeRequest.Builder request) {
    List<String> before = mountPodNames();
    Future<?> call = beginPublish(request);
    assertThat(outcome(call)).isEqualTo("waiting");
    FakeFdStore.Server server = connect(onlyPodExcept(before.toArray(String[]::new))).serve();
    clock.advance(ofMillis(50));
    assertThat(outcome(call)).isEqualTo("OK");
    return server;
  }

  String unpublish(String pod) {
    var request =
        NodeUnpublishVolumeRequest.newBuilder()
            .setVolumeId("volume")
            .setTargetPath(target(pod).toString())
            .build();
    Future<?> call = NodeGrpc.newFutureStub(driver.channel).nodeUnpublishVolume(request);
    clock.settle();
    return outcome(call);
  }

  /** The health problems of the pod's volume, each as "Reason: message". */
  List<String> health(String pod) {
    return stub()
        .nodeGetVolumeHealth(
            NodeGetVolumeHealthRequest.newBuilder()
                .setVolumeId("volume")
                .setVolumePublishPath(target(pod).toString())
                .build())
        .getVolumeHealth()
        .getHealthStatusesList()
        .stream()
        .map(entry -> entry.getReason() + ": " + entry.getMessage())
        .toList();
  }

  List<String> mountPodNames() {
    return api.names(Pod.class);
  }

  Pod pod(String name) {
    return api.get(Pod.class, "larder/" + name);
  }

  String imageOf(String pod) {
    return pod(pod).getSpec().getContainers().getFirst().getImage();
  }

  /** Returns the one mount pod that is not among these, and fails unless there is exactly one. */
  String onlyPodExcept(String... known) {
    var others = new ArrayList<>(mountPodNames());
    others.removeAll(List.of(known));
    assertThat(others).as("new mount pods").hasSize(1);
    return others.getFirst();
  }

  FakeFdStore fdStoreOf(String pod) {
    return kernel.fdStore(pod.split("-", -1)[2]);
  }

  FakeFdStore.Server connect(String pod) {
    return fdStoreOf(pod).connect(pod);
  }

  /** Reports, as the kubelet would, that the pod's container has exited with this message. */
  void crash(String pod, String why) {
    api.patchStatus(
        Pod.class,
        "larder/" + pod,
        "containerStatuses: [{name: mount, restartCount: 0, state: {terminated: {exitCode: 1,"
            + " message: 'larder: "
            + why
            + "'}}}]");
  }

  /** The names of the mounts' directories on the node. */
  List<String> mountDirectories() {
    return List.of(scratch.resolve("kubelet/plugins/csi.larder.io-mounts").toFile().list());
  }

  /** Leaves a block in the cache of {@code ml/data}, as a mount with {@code writeback} does. */
  Path stageBlock(String volumeUuid) throws IOException {
    Path directory = scratch.resolve("cache/ml/data/" + volumeUuid + "/rawstaging/v1/writer");
    return Files.createFile(Files.createDirectories(directory).resolve("epoch-1_0_8"));
  }

  @Override
  public void close() {
    apiProxy.close();
    killPlugin();
    client.close();
    api.close();
  }
}
