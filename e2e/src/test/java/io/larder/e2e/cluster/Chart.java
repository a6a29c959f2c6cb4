package io.larder.e2e.cluster;

import static io.larder.e2e.cluster.Cluster.SYSTEM;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.Gson;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.S3Server;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;

/** The Helm chart on the test cluster. */
final class Chart {
  private static final Path OWN = Machine.ROOT.resolve("charts/larder");

  /** The SDK's chain of credentials finds these, and never asks a metadata service. */
  private static final List<Map<String, ?>> IDENTITY =
      List.of(
          Map.of("name", "AWS_EC2_METADATA_DISABLED", "value", "true"),
          Map.of("name", "AWS_ACCESS_KEY_ID", "value", S3Server.ACCESS_KEY),
          Map.of(
              "name",
              "AWS_SECRET_ACCESS_KEY",
              "valueFrom",
              Map.of("secretKeyRef", Map.of("name", "identity", "key", "key"))));

  private static boolean isStandard;

  private Chart() {}

  /** Whether this checkout's chart is installed, with the tests' standard values. */
  static boolean isStandard() {
    return isStandard;
  }

  /** Installs this checkout's chart, or upgrades to it. Flags change the standard values. */
  static void install(String... helmFlags) {
    installFrom(OWN, helmFlags);
  }

  static void installFrom(Path chart, String... helmFlags) {
    isStandard = false;
    SYSTEM.apply(Kube.asYaml("{apiVersion: v1, kind: Namespace, metadata: {name: larder}}"));
    SYSTEM.secret("identity", Map.of("key", S3Server.SECRET_KEY));
    boolean hasCrds = !SYSTEM.names("customresourcedefinitions").isEmpty();
    if (hasCrds) {
      // An upgrade leaves CRDs alone, and an installation refuses those that kubectl has applied.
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
            helmFlags)
        .output();
    isStandard = chart.equals(OWN) && helmFlags.length == 0;
  }

  static void uninstall() {
    isStandard = false;
    Command.of("helm", "uninstall", "larder", "--namespace=larder", "--ignore-not-found").output();
  }

  /** Waits until the chart's pods are up to date and ready, and those before them have ended. */
  static void awaitRollout() {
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
