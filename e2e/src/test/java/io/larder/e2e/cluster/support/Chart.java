package io.larder.e2e.cluster.support;

import static io.larder.e2e.cluster.support.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.Gson;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.S3Server;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** Installs, upgrades and uninstalls the Helm chart on the test cluster. */
public final class Chart {
  private static final Path CURRENT_CHART = Machine.ROOT.resolve("charts/larder");

  /**
   * Environment variables for Larder's pods. The AWS SDK's credential chain finds these, and so
   * never asks a metadata service.
   */
  private static final List<Map<String, ?>> IDENTITY =
      List.of(
          Map.of("name", "AWS_EC2_METADATA_DISABLED", "value", "true"),
          Map.of("name", "AWS_ACCESS_KEY_ID", "value", S3Server.ACCESS_KEY),
          Map.of(
              "name",
              "AWS_SECRET_ACCESS_KEY",
              "valueFrom",
              Map.of("secretKeyRef", Map.of("name", "identity", "key", "key"))));

  /** The test cluster asks for this quota as GKE does, and the last release's chart lacks it. */
  private static final String QUOTA_FOR_RELEASE =
      """
      apiVersion: v1
      kind: ResourceQuota
      metadata: {name: by-hand}
      spec:
        hard: {pods: 1000}
        scopeSelector: {matchExpressions: [{scopeName: PriorityClass, operator: In, values: [system-node-critical]}]}
      """;

  private static boolean isStandard;

  private Chart() {}

  /** Returns whether this checkout's chart is installed with the tests' standard values. */
  static boolean isStandard() {
    return isStandard;
  }

  /** Installs this checkout's chart, or upgrades to it. Flags change the standard values. */
  public static void install(String... helmFlags) {
    installFrom(CURRENT_CHART, helmFlags);
  }

  public static void installFrom(Path chart, String... helmFlags) {
    isStandard = false;
    SYSTEM.apply(Kube.asYaml("{apiVersion: v1, kind: Namespace, metadata: {name: larder}}"));
    SYSTEM.secret("identity", Map.of("key", S3Server.SECRET_KEY));
    if (chart.equals(CURRENT_CHART)) {
      SYSTEM.run("delete", "resourcequota/by-hand", "--ignore-not-found");
    } else {
      SYSTEM.apply(QUOTA_FOR_RELEASE);
    }
    boolean hasCrds = hasCrds();
    if (hasCrds) {
      // Helm does not upgrade CRDs, and refuses to install CRDs that kubectl has applied.
      SYSTEM.run("apply", "--server-side", "--force-conflicts", "-f", chart.resolve("crds"));
    }
    Command.of(
            "helm",
            "upgrade",
            "--install",
            "larder",
            chart,
            "--namespace=larder",
            "--skip-crds=" + hasCrds,
            "--values=" + Machine.ROOT.resolve("e2e/src/test/resources/values.yaml"),
            "--set-json=identity.env=" + new Gson().toJson(IDENTITY),
            // The last release's chart has no such values.
            chart.equals(CURRENT_CHART)
                ? List.of("--set=node.minReadySeconds=0,snapshots.enabled=true")
                : List.of(),
            workersOnly(),
            helmFlags)
        .output();
    isStandard = chart.equals(CURRENT_CHART) && helmFlags.length == 0;
  }

  /** Returns whether the cluster has Larder's CRDs. */
  static boolean hasCrds() {
    return SYSTEM.names("customresourcedefinitions").stream()
        .anyMatch(name -> name.endsWith(".larder.io"));
  }

  /** Keeps the node plugin off the control plane, which is a node only on Kind. */
  private static List<String> workersOnly() {
    return SYSTEM.names("nodes", "--selector=larder.test/worker").isEmpty()
        ? List.of()
        : List.of("--set-string=node.nodeSelector.larder\\.test/worker=true");
  }

  /** Returns to the revision before the present one, which is the last release's. */
  public static void rollBack() {
    isStandard = false;
    SYSTEM.apply(QUOTA_FOR_RELEASE);
    Command.of("helm", "rollback", "larder", "--namespace=larder").output();
  }

  public static void uninstall() {
    isStandard = false;
    Command.of("helm", "uninstall", "larder", "--namespace=larder", "--ignore-not-found").output();
  }

  /**
   * Waits until the chart's pods are up to date and ready, and the pods that they replace have
   * ended.
   */
  public static void awaitRollout() {
    SYSTEM.run(
        "rollout",
        "status",
        "--timeout=4m",
        "daemonset/larder-node",
        "deployment/larder-controller",
        "deployment/larder-operator");
    Kube.eventually()
        .untilAsserted(
            () ->
                assertThat(
                        SYSTEM.run(
                            "get",
                            "pods",
                            "--selector=app.kubernetes.io/component!=mount",
                            "-o",
                            "jsonpath={.items[*].metadata.deletionTimestamp}"))
                    .isEmpty());
  }
}
