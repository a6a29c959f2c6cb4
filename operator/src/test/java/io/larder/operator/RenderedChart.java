package io.larder.operator;

import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.Deployment;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.crds.Installation;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/** Renders the chart with the real Helm, and finds objects in the result. */
final class RenderedChart {
  private RenderedChart() {}

  static Command helm(String values, String... flags) {
    return Command.of(
            Machine.program("helm"),
            "template",
            "larder",
            Machine.ROOT.resolve("charts/larder"),
            "--kube-version=1.37.0",
            "--values=-",
            flags)
        .withInput(values);
  }

  static List<HasMetadata> parse(Command helm) {
    return new KubernetesSerialization().unmarshal(helm.output());
  }

  static <T extends HasMetadata> T named(List<HasMetadata> all, Class<T> kind, String name) {
    return all.stream()
        .filter(kind::isInstance)
        .map(kind::cast)
        .filter(object -> object.getMetadata().getName().equals(name))
        .findFirst()
        .orElseThrow();
  }

  /** Returns the pods of the operator, the controller and the node plugin, in that order. */
  static List<PodTemplateSpec> chartPods(List<HasMetadata> all) {
    return List.of(
        named(all, Deployment.class, "larder-operator").getSpec().getTemplate(),
        named(all, Deployment.class, "larder-controller").getSpec().getTemplate(),
        named(all, DaemonSet.class, "larder-node").getSpec().getTemplate());
  }

  static Installation installationOf(List<HasMetadata> all) {
    // The kubelet halves each doubled dollar sign.
    return Installation.parse(
        variables(chartPods(all).getFirst()).get("LARDER_INSTALLATION").replace("$$", "$"));
  }

  /** Fails on a name that occurs twice, as a server-side apply does. */
  static Map<String, String> variables(PodTemplateSpec pod) {
    return pod.getSpec().getContainers().getFirst().getEnv().stream()
        .collect(
            Collectors.toMap(EnvVar::getName, variable -> String.valueOf(variable.getValue())));
  }
}
