package io.larder.kubectl;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.Event;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PersistentVolume;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.storage.CSIDriver;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.WarmupJob;
import io.larder.doctor.MetricSamples;
import io.larder.kubectl.diagnosis.Diagnosis;
import io.larder.mockapi.MockApiServer;
import io.larder.output.Terminal;
import io.larder.simulation.ManualEnvironment;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.PrintStream;
import java.lang.reflect.Proxy;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicReference;
import java.util.regex.Pattern;

/**
 * A mock API server with a healthy installation, on which a test plants a fault and runs the
 * plugin. The pod {@code vision/train} runs on {@code n1} and reads the claim {@code data}, which
 * shows a part of the FileSystem {@code ml/data} through the group {@code gpu} and the mount {@code
 * m1}.
 */
final class TestCluster implements AutoCloseable {
  static final String POD = "vision/train";
  static final String CLAIM = "vision/data";
  static final String MOUNT_POD = "system/larder-mount-m1";
  static final String RUNNING =
      "phase: Running, conditions: [{type: Ready, status: 'True'}], containerStatuses: [{name:"
          + " main, state: {running: {}}}]";

  record Result(int exitCode, String out, String err) {
    Diagnosis diagnosis() {
      assertThat(err).isEmpty();
      return Json.read(out, Diagnosis.class, out);
    }
  }

  private final ManualEnvironment clock = new ManualEnvironment();
  final MockApiServer api = new MockApiServer(clock::now);

  /** The lines of the mount's metrics. A value that ends with "/s" rises at that rate. */
  String mountMetrics = "";

  String pluginMetrics;
  private final Path kubeconfig;
  private int events;

  TestCluster(Path scratch) throws IOException {
    kubeconfig =
        Files.writeString(
            scratch.resolve("config"),
            """
            current-context: test
            contexts: [{name: test, context: {cluster: test, namespace: vision}}]
            clusters: [{name: test, cluster: {server: '%s'}}]
            """
                .formatted(api.url()));
    add(CSIDriver.class, Api.DRIVER, "metadata: {annotations: {larder.io/namespace: system}}");
    add(Node.class, "n1", "status: {conditions: [{type: Ready, status: 'True'}]}");
    add(DaemonSet.class, "system/larder-node", "");
    List.of("operator", "controller", "node")
        .forEach(component -> larderPod(component, component, "", ""));
    mountPod("m1", "cache-group=gpu,read-only=true,subdir=/set");
    add(
        FileSystem.class,
        "ml/data",
        "spec: {secretRef: {name: data}, grants: [{namespaces: [vision], read: [/set]}]}");
    add(CacheGroup.class, "ml/gpu", "spec: {fileSystem: data, cache: {size: 1Gi}}");
    condition(FileSystem.class, "ml/data", "Ready", "Ready", "");
    condition(CacheGroup.class, "ml/gpu", "Ready", "Ready", "");
    String parameters = "{fileSystem: ml/data, cacheGroup: gpu, path: /set}";
    add(StorageClass.class, "larder", "provisioner: csi.larder.io, parameters: " + parameters);
    add(
        PersistentVolume.class,
        "pv",
        "spec: {csi: {driver: csi.larder.io, volumeAttributes: " + parameters + "}}");
    add(
        PersistentVolumeClaim.class,
        CLAIM,
        "spec: {storageClassName: larder, volumeName: pv, accessModes: [ReadOnlyMany]}, status:"
            + " {phase: Bound}");
    pod("nodeName: n1", RUNNING);
    pluginMetrics = published(api.get(Pod.class, POD).getMetadata().getUid(), "m1");
  }

  static String published(String podUid, String mount) {
    return "larder_csi_published_volume{pod_uid=\"%s\",claim=\"data\",mount=\"%s\"} 1"
        .formatted(podUid, mount);
  }

  /** Creates an object, whose name has a namespace unless its kind has none. */
  <T extends HasMetadata> T add(Class<T> kind, String name, String fields) {
    T object = api.client().getKubernetesSerialization().unmarshal("---\n{" + fields + "}", kind);
    object.setMetadata(
        new ObjectMetaBuilder(object.getMetadata())
            .withName(name.replaceFirst(".*/", ""))
            .withNamespace(name.contains("/") ? name.replaceFirst("/.*", "") : null)
            .build());
    return api.client().resource(object).create();
  }

  private void larderPod(String name, String component, String labels, String annotations) {
    add(
        Pod.class,
        "system/larder-" + name,
        "metadata: {annotations: {%s}, labels: {app.kubernetes.io/name: larder, app.kubernetes.io/component: %s, %s}}, spec: {nodeName: n1, containers: [{name: main}]}, status: {%s}"
            .formatted(annotations, component, labels, RUNNING));
  }

  void mountPod(String mount, String options) {
    larderPod(
        "mount-" + mount,
        "mount",
        "larder.io/mount: "
            + mount
            + ", larder.io/read-only: '"
            + options.contains("read-only")
            + "'",
        "larder.io/file-system: ml/data, larder.io/health: ok, larder.io/options: '"
            + options
            + "'");
  }

  /** Makes the pod anew, with a new UID, to which the node plugin has published nothing. */
  void pod(String spec, String status) {
    api.delete(Pod.class, POD);
    add(
        Pod.class,
        POD,
        "spec: {volumes: [{name: data, persistentVolumeClaim: {claimName: data}}], containers: [{name: main}], %s}, status: {%s}"
            .formatted(spec, status));
  }

  void waitForMount() {
    pod("nodeName: n1", "phase: Pending");
  }

  void waitAtGate(String gate) {
    pod("schedulingGates: [{name: " + gate + "}]", "phase: Pending");
  }

  void waitForClaim(String storageClass) {
    pod(
        "",
        "phase: Pending, conditions: [{type: PodScheduled, status: 'False', message: unbound"
            + " claims}]");
    api.patch(
        PersistentVolumeClaim.class,
        CLAIM,
        "spec: {volumeName: null, storageClassName: "
            + storageClass
            + "}, status: {phase: Pending}");
  }

  void container(String status) {
    api.patch(Pod.class, POD, "status: {containerStatuses: [{name: main, " + status + "}]}");
  }

  /**
   * Sets a condition, which is true if its reason is its type. Any other than Ready comes beside a
   * true Ready.
   */
  void condition(
      Class<? extends HasMetadata> kind, String name, String type, String reason, String message) {
    api.patchStatus(
        kind,
        name,
        "conditions: [{type: %s, status: '%s', reason: %s, message: \"%s\", lastTransitionTime: '%s'}, {type: Ready, status: 'True'}]"
            .formatted(type, type.equals(reason) ? "True" : "False", reason, message, clock.now()));
  }

  void warmup(String name, String phase, String reason) {
    add(WarmupJob.class, name, "spec: {cacheGroup: ml/gpu, paths: [/set]}");
    api.patchStatus(
        WarmupJob.class,
        name,
        "phase: %s, conditions: [{type: Complete, status: 'False', reason: %s, message: words}, {type: Failed, status: '%s'}]"
            .formatted(phase, reason, phase.equals("Failed") ? "True" : "False"));
  }

  void event(String reason, String message) {
    event(api.get(Pod.class, POD), reason, message);
  }

  void claimEvent(String reason, String message) {
    event(api.get(PersistentVolumeClaim.class, CLAIM), reason, message);
  }

  private void event(HasMetadata subject, String reason, String message) {
    add(
        Event.class,
        "vision/e" + events++,
        "involvedObject: {uid: %s}, type: %s, reason: %s, message: %s, lastTimestamp: '%s'"
            .formatted(
                subject.getMetadata().getUid(),
                reason.matches("Recovered|ServerReplaced|.*Successful") ? "Normal" : "Warning",
                reason,
                Json.write(message),
                clock.now()));
  }

  void failedMount(String error) {
    waitForMount();
    event("FailedMount", "MountVolume.SetUp failed for volume \"pv\" : " + error);
  }

  void pass(Duration time) {
    clock.jump(time);
  }

  private MetricSamples scrape(Pod pod) {
    String page = pod.getMetadata().getName().equals("larder-node") ? pluginMetrics : mountMetrics;
    if (page.equals("silent")) {
      throw new LarderException(Reason.SYSTEM, "it does not answer");
    }
    return MetricSamples.parse(
        Pattern.compile("(\\S+)/s")
            .matcher(page)
            .replaceAll(
                rate ->
                    String.valueOf(
                        Double.parseDouble(rate.group(1)) * (double) clock.nanoTime() / 1e9)));
  }

  /** Runs the plugin. Its sleeps move the clock. */
  Result run(String... arguments) {
    var env =
        (Environment)
            Proxy.newProxyInstance(
                getClass().getClassLoader(),
                new Class<?>[] {Environment.class},
                (_, method, values) -> {
                  if (!method.getName().equals("sleep")) {
                    return method.invoke(clock, values);
                  }
                  pass((Duration) values[0]);
                  return null;
                });
    var out = new ByteArrayOutputStream();
    var err = new ByteArrayOutputStream();
    var host =
        new Host(
            env,
            Map.of("KUBECONFIG", kubeconfig.toString()),
            new Terminal(1000, 1000, false, false),
            new PrintStream(out, true, UTF_8),
            new PrintStream(err, true, UTF_8),
            _ -> this::scrape);
    return new Result(KubectlLarder.run(host, arguments), out.toString(UTF_8), err.toString(UTF_8));
  }

  /** Runs the plugin as a user who can see nothing but the namespace vision. */
  Result runAsTenant(String... arguments) {
    var result = new AtomicReference<Result>();
    api.whileForbidden("(?!.*/namespaces/vision/).*", () -> result.set(run(arguments)));
    return result.get();
  }

  @Override
  public void close() {
    api.close();
    clock.close();
  }
}
