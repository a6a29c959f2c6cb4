package io.larder.e2e.cluster.support;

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

/** Runs {@code kubectl} in one namespace of the test cluster. */
public record Kube(String namespace) {
  private static final String TIMEOUT = "--timeout=4m";
  private static final AtomicInteger NAMESPACES = new AtomicInteger();

  /** Creates a namespace that no other test uses, with the strictest Pod Security level. */
  public static Kube newNamespace() {
    return newNamespace("restricted");
  }

  public static Kube newNamespace(String level) {
    var kube = new Kube("test-" + NAMESPACES.incrementAndGet());
    kube.create(level);
    return kube;
  }

  /**
   * Returns a name that no other test uses, for a cluster-scoped resource such as a
   * PersistentVolume.
   */
  public String unique(String name) {
    return namespace + "-" + name;
  }

  public Command command(Object... arguments) {
    return Command.of("kubectl", "--namespace", namespace, arguments);
  }

  public String run(Object... arguments) {
    return command(arguments).output();
  }

  public void apply(String yaml) {
    command("apply", "-f", "-").withInput(yaml).output();
  }

  /** Returns a command that applies one of Larder's resources. The spec is YAML in flow style. */
  public Command resource(String kind, String name, String spec) {
    return command("apply", "-f", "-")
        .withInput(
            "{apiVersion: larder.io/v1alpha1, kind: %s, metadata: {name: %s}, spec: %s}"
                .formatted(kind, name, spec)
                .transform(Kube::asYaml));
  }

  /**
   * Marks flow-style text as YAML, because kubectl parses text that begins with a brace as JSON.
   */
  public static String asYaml(String flow) {
    return "---\n" + flow;
  }

  public void secret(String name, Map<String, String> values) {
    apply(
        "{\"apiVersion\": \"v1\", \"kind\": \"Secret\", \"metadata\": {\"name\": \"%s\"}, \"stringData\": %s}"
            .formatted(name, new Gson().toJson(values)));
  }

  /** Applies the FileSystem {@code data}, and the Secret that points it at the volume. */
  public void fileSystem(TestVolume volume) {
    fileSystem("data", Map.of("metaurl", volume.metaUrl()));
  }

  public void fileSystem(String name, Map<String, String> secret) {
    secret(name, secret);
    resource("FileSystem", name, "{secretRef: {name: " + name + "}}").output();
  }

  /** Creates a claim on the FileSystem {@code data}, and a StorageClass of the same name for it. */
  public void claimWithClass(
      String name, String accessMode, String parameters, String mountOptions) {
    storageClass(
        name,
        "fileSystem: " + namespace + "/data, " + parameters,
        "mountOptions: [" + mountOptions + "]");
    claim(name, name, accessMode);
  }

  /**
   * Creates a claim on a path of the FileSystem {@code data}, and a static PersistentVolume for it.
   */
  public void staticClaim(String name, String accessMode, String path, String mountOptions) {
    apply(
        asYaml(
            "{apiVersion: v1, kind: PersistentVolume, metadata: {name: %1$s}, spec: {storageClassName: %1$s, accessModes: [%2$s], capacity: {storage: 1Gi}, mountOptions: [%3$s], csi: {driver: csi.larder.io, volumeHandle: %1$s, volumeAttributes: {fileSystem: data, path: %4$s}}}}"
                .formatted(unique(name), accessMode, mountOptions, path)));
    claim(name, unique(name), accessMode);
  }

  public void claim(String name, String storageClass, String accessMode) {
    apply(claimYaml(name, storageClass, accessMode, "1Gi", ""));
  }

  /** Returns a claim's manifest. {@code extraFields} is added to its spec. */
  public static String claimYaml(
      String name, String storageClass, String accessMode, String size, String extraFields) {
    return asYaml(
        "{apiVersion: v1, kind: PersistentVolumeClaim, metadata: {name: %s}, spec: {storageClassName: %s, accessModes: [%s], resources: {requests: {storage: %s}}, %s}}\n"
            .formatted(name, storageClass, accessMode, size, extraFields));
  }

  /** Applies a StorageClass. {@code extraFields} is added at the top level of its manifest. */
  public void storageClass(String name, String parameters, String extraFields) {
    apply(
        asYaml(
            "{apiVersion: storage.k8s.io/v1, kind: StorageClass, metadata: {name: %s}, provisioner: csi.larder.io, parameters: {%s}, %s}"
                .formatted(name, parameters, extraFields)));
  }

  /** Creates the namespace, which enforces this Pod Security level. */
  public void create(String level) {
    apply(
        asYaml(
            "{apiVersion: v1, kind: Namespace, metadata: {name: %s, labels: {pod-security.kubernetes.io/enforce: %s}}}"
                .formatted(namespace, level)));
    eventually().until(() -> !names("serviceaccounts").isEmpty());
  }

  /** Deletes the namespace, and waits until it and all of its contents are gone. */
  public void delete() {
    run("delete", "namespace", TIMEOUT, namespace);
  }

  public void patch(String resource, String yaml) {
    run("patch", resource, "--type=merge", "--patch", yaml);
  }

  /** Starts a pod that runs a script in the claim's directory, as an ordinary user. */
  public void pod(String name, String node, String claim, String script) {
    apply(podYaml(name, node, claim, script));
  }

  public static String podYaml(String name, String node, String claim, String script) {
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
        image: docker.io/library/busybox:1.37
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
  public String exec(String pod, String script) {
    return run("exec", pod, "--", "sh", "-ec", script);
  }

  /** Returns the sum of a metric's series, from the mount that is the pod's working directory. */
  public long metric(String pod, String name) {
    return exec(pod, "cat .stats")
        .lines()
        .filter(line -> line.startsWith(name + " ") || line.startsWith(name + "{"))
        .mapToLong(line -> (long) Double.parseDouble(line.substring(line.lastIndexOf(' ') + 1)))
        .sum();
  }

  /** Returns a numeric field of a resource's status, or -1 if it is not set yet. */
  public long statusNumber(String resource, String field) {
    String text = get(resource, ".status." + field);
    return text.isEmpty() ? -1 : Long.parseLong(text);
  }

  /** Waits for a pod to end, asserts that it succeeded, and returns its log. */
  public String outputOf(String pod) {
    eventually()
        .until(() -> get("pod/" + pod, ".status.phase"), List.of("Succeeded", "Failed")::contains);
    String output = run("logs", pod);
    assertThat(get("pod/" + pod, ".status.phase")).as(output).isEqualTo("Succeeded");
    return output;
  }

  public String get(String resource, String jsonPath) {
    return run("get", resource, "-o", "jsonpath={" + jsonPath + "}");
  }

  public List<String> names(String kind, Object... flags) {
    return run("get", kind, flags, "-o", "name").lines().toList();
  }

  /** Returns the cells of a resource's row in {@code kubectl get}. */
  public List<String> row(String resource) {
    return List.of(run("get", resource, "--no-headers").split("\\s{2,}", -1));
  }

  /** Polls for a condition that {@code kubectl wait} cannot express. */
  public static ConditionFactory eventually() {
    return await()
        .atMost(Duration.ofMinutes(4))
        .pollDelay(Duration.ZERO)
        .pollInterval(Duration.ofMillis(500));
  }

  public void waitFor(String condition, String... resources) {
    run("wait", TIMEOUT, "--for=" + condition, resources);
  }

  /** Waits until a condition has this reason, and returns its message. */
  public String messageFor(String resource, String type, String reason) {
    String condition = ".status.conditions[?(@.type==\"" + type + "\")]";
    waitFor("jsonpath={" + condition + ".reason}=" + reason, resource);
    return get(resource, condition + ".message");
  }

  public void awaitEvent(String objectName, String text) {
    eventually()
        .untilAsserted(
            () ->
                assertThat(
                        run(
                            "get",
                            "events",
                            "--field-selector",
                            "involvedObject.name=" + objectName,
                            "-o",
                            "jsonpath={.items[*].message}"))
                    .contains(text));
  }
}
