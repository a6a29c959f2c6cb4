package io.larder.e2e.cluster;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.Gson;
import com.google.gson.GsonBuilder;
import io.larder.testkit.Command;
import io.larder.testkit.TestVolume;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.atomic.AtomicInteger;
import org.awaitility.core.ConditionFactory;

/** {@code kubectl} in one namespace of the test cluster. */
record Kube(String namespace) {
  private static final String TIMEOUT = "--timeout=4m";
  private static final AtomicInteger NAMESPACES = new AtomicInteger();

  /** A namespace that no other test uses, with the strictest level of Pod Security. */
  static Kube newNamespace() {
    return newNamespace("restricted");
  }

  static Kube newNamespace(String level) {
    var kube = new Kube("test-" + NAMESPACES.incrementAndGet());
    kube.create(level);
    return kube;
  }

  /** A name for something of the whole cluster, such as a volume, that no other test uses. */
  String unique(String name) {
    return namespace + "-" + name;
  }

  Command command(Object... arguments) {
    return Command.of("kubectl", "--namespace", namespace, arguments);
  }

  String run(Object... arguments) {
    return command(arguments).output();
  }

  void apply(String yaml) {
    command("apply", "-f", "-").reading(yaml).output();
  }

  /** Applies one of Larder's resources, whose spec is given as YAML on one line. */
  Command resource(String kind, String name, String spec) {
    return command("apply", "-f", "-")
        .reading(
            "{apiVersion: larder.io/v1alpha1, kind: %s, metadata: {name: %s}, spec: %s}"
                .formatted(kind, name, spec)
                .transform(Kube::asYaml));
  }

  /** kubectl takes text that begins with a brace for JSON. */
  static String asYaml(String flow) {
    return "---\n" + flow;
  }

  void secret(String name, Map<String, String> values) {
    apply(
        "{\"apiVersion\": \"v1\", \"kind\": \"Secret\", \"metadata\": {\"name\": \"%s\"}, \"stringData\": %s}"
            .formatted(name, new Gson().toJson(values)));
  }

  /** Applies the FileSystem {@code data}, and the Secret that points it at the volume. */
  void fileSystem(TestVolume volume) {
    fileSystem("data", Map.of("metaurl", volume.metaUrl()));
  }

  void fileSystem(String name, Map<String, String> secret) {
    secret(name, secret);
    resource("FileSystem", name, "{secretRef: {name: " + name + "}}").output();
  }

  /** A claim on the FileSystem {@code data}, through a new StorageClass of the same name. */
  void claimWithClass(String name, String accessMode, String parameters, String mountOptions) {
    storageClass(
        name,
        "fileSystem: " + namespace + "/data, " + parameters,
        "mountOptions: [" + mountOptions + "]");
    claim(name, name, accessMode);
  }

  /** A claim on a path of the FileSystem {@code data}, through a static volume. */
  void staticClaim(String name, String accessMode, String path, String mountOptions) {
    apply(
        asYaml(
            "{apiVersion: v1, kind: PersistentVolume, metadata: {name: %1$s}, spec: {storageClassName: %1$s, accessModes: [%2$s], capacity: {storage: 1Gi}, mountOptions: [%3$s], csi: {driver: csi.larder.io, volumeHandle: %1$s, volumeAttributes: {fileSystem: data, path: %4$s}}}}"
                .formatted(unique(name), accessMode, mountOptions, path)));
    claim(name, unique(name), accessMode);
  }

  void claim(String name, String storageClass, String accessMode) {
    apply(claimYaml(name, storageClass, accessMode, "1Gi", ""));
  }

  /** {@code more} is further fields of the spec. */
  static String claimYaml(
      String name, String storageClass, String accessMode, String size, String more) {
    return asYaml(
        "{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: %s}, spec: {storageClassName: %s, accessModes: [%s], resources: {requests: {storage: %s}}, %s}}\n"
            .formatted(name, storageClass, accessMode, size, more));
  }

  /** {@code more} is further fields. */
  void storageClass(String name, String parameters, String more) {
    apply(
        asYaml(
            "{apiVersion: storage.k8s.io/v1, kind: StorageClass, metadata: {name: %s}, provisioner: csi.larder.io, parameters: {%s}, %s}"
                .formatted(name, parameters, more)));
  }

  /** Makes the namespace, which enforces this level of Pod Security. */
  void create(String level) {
    apply(
        asYaml(
            "{apiVersion: v1, kind: Namespace, metadata: {name: %s, labels: {pod-security.kubernetes.io/enforce: %s}}}"
                .formatted(namespace, level)));
    eventually().until(() -> !names("serviceaccounts").isEmpty());
  }

  /** Waits until the namespace has gone, with all that is in it. */
  void delete() {
    run("delete", "namespace", TIMEOUT, namespace);
  }

  void patch(String resource, String yaml) {
    run("patch", resource, "--type=merge", "--patch", yaml);
  }

  /** Starts a pod that runs a script in the claim's directory, as an ordinary user. */
  void pod(String name, String node, String claim, String script) {
    apply(podYaml(name, node, claim, script));
  }

  static String podYaml(String name, String node, String claim, String script) {
    return """
    apiVersion: v1
    kind: Pod
    metadata: {name: %s}
    spec:
      nodeSelector: {kubernetes.io/hostname: %s}
      restartPolicy: Never
      terminationGracePeriodSeconds: 1
      securityContext: {runAsNonRoot: true, runAsUser: 1000, seccompProfile: {type: RuntimeDefault}}
      containers:
      - name: main
        image: busybox:1.37
        imagePullPolicy: Never
        workingDir: /data
        command: [sh, -euo, pipefail, -c, %s]
        securityContext: {allowPrivilegeEscalation: false, capabilities: {drop: [ALL]}}
        volumeMounts: [{name: data, mountPath: /data}]
      volumes: [{name: data, persistentVolumeClaim: {claimName: %s}}]
    """
        .formatted(
            name, node, new GsonBuilder().disableHtmlEscaping().create().toJson(script), claim);
  }

  /** Runs a script in a pod. */
  String exec(String pod, String script) {
    return run("exec", pod, "--", "sh", "-ec", script);
  }

  /** The sum of a metric's series, in the mount that is a pod's working directory. */
  long metric(String pod, String name) {
    return exec(pod, "cat .stats")
        .lines()
        .filter(line -> line.startsWith(name + " ") || line.startsWith(name + "{"))
        .mapToLong(line -> (long) Double.parseDouble(line.substring(line.lastIndexOf(' ') + 1)))
        .sum();
  }

  /** A number in a resource's status, or -1 while it has none. */
  long figure(String resource, String field) {
    String text = get(resource, ".status." + field);
    return text.isEmpty() ? -1 : Long.parseLong(text);
  }

  /** What a pod printed, once it has succeeded. */
  String outputOf(String pod) {
    eventually()
        .until(() -> get("pod/" + pod, ".status.phase"), List.of("Succeeded", "Failed")::contains);
    String output = run("logs", pod);
    assertThat(get("pod/" + pod, ".status.phase")).as(output).isEqualTo("Succeeded");
    return output;
  }

  String get(String resource, String jsonPath) {
    return run("get", resource, "-o", "jsonpath={" + jsonPath + "}");
  }

  List<String> names(String kind, Object... flags) {
    return run("get", kind, flags, "-o", "name").lines().toList();
  }

  /** The cells of a resource's row in {@code kubectl get}. */
  List<String> row(String resource) {
    return List.of(run("get", resource, "--no-headers").split("\\s{2,}", -1));
  }

  /** For what {@code kubectl wait} cannot express. */
  static ConditionFactory eventually() {
    return await()
        .atMost(Duration.ofMinutes(4))
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(500));
  }

  void waitFor(String condition, String... resources) {
    run("wait", TIMEOUT, "--for=" + condition, resources);
  }

  /** Waits until a condition has this reason, and gives its message. */
  String messageFor(String resource, String type, String reason) {
    String condition = ".status.conditions[?(@.type==\"" + type + "\")]";
    waitFor("jsonpath={" + condition + ".reason}=" + reason, resource);
    return get(resource, condition + ".message");
  }

  void awaitEvent(String about, String text) {
    eventually()
        .untilAsserted(
            () ->
                assertThat(
                        run(
                            "get",
                            "events",
                            "--field-selector",
                            "involvedObject.name=" + about,
                            "-o",
                            "jsonpath={.items[*].message}"))
                    .contains(text));
  }
}
