package io.larder.kubectl.diagnosis;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Node;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.larder.doctor.Finding;
import io.larder.kubectl.api.Lookup;
import io.larder.kubectl.facts.InstallationFacts;
import io.larder.kubectl.facts.Mount;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.stream.Collectors;

/** Checks Larder's own components, for {@code doctor}. */
public record InstallationCheck(InstallationFacts facts, Instant now) {
  private static final int MAX_NAMED_NODES = 10;

  public List<Finding> findings() {
    var findings = new ArrayList<Finding>();
    if (facts.driver().lookup() instanceof Lookup.Missing) {
      findings.add(
          Finding.problem(
              facts.driver().subject(),
              "NotInstalled",
              "it does not exist",
              "Install Larder's chart, or check that this is the right cluster."));
    }
    findings.addAll(ControlPlaneCheck.ofOperator(facts.controlPlane()));
    findings.addAll(ControlPlaneCheck.ofController(facts.controlPlane()));
    findings.addAll(Conditions.ofObject(facts.daemonSet(), InstallationCheck::ofRollout));
    facts
        .plugins()
        .ifPresent(
            plugins -> {
              findings.addAll(ofPlugins(plugins));
              findings.addAll(ofMounts());
            });
    return findings;
  }

  private static List<Finding> ofRollout(DaemonSet set) {
    if (set.getStatus() == null) {
      return List.of();
    }
    int wanted = requireNonNullElse(set.getStatus().getDesiredNumberScheduled(), 0);
    int updated = requireNonNullElse(set.getStatus().getUpdatedNumberScheduled(), 0);
    return updated >= wanted
        ? List.of()
        : List.of(
            Finding.warning(
                "node plugins",
                "Updating",
                updated + " of " + wanted + " are up to date",
                "If that lasts, see the log of the plugin that is not ready."));
  }

  private List<Finding> ofPlugins(List<Pod> plugins) {
    Map<String, List<Pod>> byNode =
        plugins.stream()
            .collect(
                Collectors.groupingBy(
                    pod -> requireNonNullElse(pod.getSpec().getNodeName(), "(none)"),
                    TreeMap::new,
                    Collectors.toList()));
    var findings = new ArrayList<Finding>();
    byNode.forEach(
        (node, pods) ->
            NodeCheck.ofPlugin(node, pods).stream()
                .filter(found -> found.level() != Finding.Level.OK)
                .forEach(findings::add));
    List<String> bare =
        facts.nodes().orElse(List.of()).stream()
            .filter(
                node -> !"windows".equals(node.getMetadata().getLabels().get("kubernetes.io/os")))
            .map(Node::getMetadata)
            .map(ObjectMeta::getName)
            .filter(name -> !byNode.containsKey(name))
            .toList();
    if (plugins.isEmpty()) {
      findings.add(NextSteps.problem("node plugins", "NoNodePlugin", "no node has one"));
    } else if (!bare.isEmpty()) {
      findings.add(
          NextSteps.warning(
              "node plugins",
              "NoNodePlugin",
              "no pod can mount a claim on "
                  + bare.stream().limit(MAX_NAMED_NODES).collect(Collectors.joining(", "))
                  + (bare.size() > MAX_NAMED_NODES
                      ? " and " + (bare.size() - MAX_NAMED_NODES) + " more"
                      : "")));
    }
    return Finding.orOk(
        findings, "node plugins", plugins.size() + " of " + plugins.size() + " are ready");
  }

  private List<Finding> ofMounts() {
    var findings = new ArrayList<Finding>();
    for (Mount mount : facts.mounts()) {
      var check = new MountPodCheck(mount, now);
      findings.addAll(check.findings());
      findings.addAll(check.ofCpuLimit());
      Optional.ofNullable(facts.activities().get(mount.name()))
          .ifPresent(
              activity -> MountCheck.ofMetrics(check.subject(), activity).forEach(findings::add));
    }
    return Finding.orOk(
        findings, "mounts", facts.mounts().size() + " in all, and none reports trouble");
  }
}
