package io.larder.operator.revision;

import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.databind.JsonNode;
import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.NodeAffinity;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.NodeSelectorTerm;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.Volume;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.base.Hashing;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.TreeMap;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * Digests the settings of a pod template that users choose and that only a new pod can take.
 *
 * <p>A template that the API server has stored, with its defaults, has the same digest as the model
 * that it was made from. That also holds for the templates of earlier releases, because the digest
 * leaves out what Larder adds by itself, such as probes and security contexts. A running pod does
 * without those until it is replaced for another reason. <b>Whoever changes what goes into the
 * digest replaces every pod in the next upgrade.</b>
 */
final class TemplateDigest {
  private static final KubernetesSerialization JSON = new KubernetesSerialization();

  /** The labels and annotations that are read only when a pod is created, as KEY=VALUE. */
  private static final Pattern READ_AT_CREATION =
      Pattern.compile(
          "(larder\\.io/(ca-bundle|secret-uid)=|azure\\.workload\\.identity/|container\\.apparmor\\.|k8s\\.v1\\.cni\\.cncf\\.io/).*"
              + "|[^=]*inject(ion)?=(true|enabled)",
          Pattern.DOTALL);

  private TemplateDigest() {}

  /**
   * Returns the digest. That of a DaemonSet's template leaves out the choice of nodes, since its
   * controller adds and removes pods as that changes.
   */
  static String of(PodTemplateSpec template, boolean isDaemonSet) {
    PodSpec pod = template.getSpec();
    Container container = pod.getContainers().getFirst();
    var parts = new TreeMap<String, @Nullable Object>();
    parts.put("labels", select(template.getMetadata().getLabels(), true));
    parts.put("annotations", select(template.getMetadata().getAnnotations(), true));
    parts.put("command", container.getCommand());
    parts.put("args", container.getArgs());
    parts.put(
        "env",
        container.getEnv().stream()
            .filter(variable -> !LogSettings.isPart(variable))
            .map(TemplateDigest::withoutDefaults)
            .toList());
    ResourceRequirements resources =
        requireNonNullElse(container.getResources(), new ResourceRequirements());
    parts.put("requests", amounts(resources.getRequests()));
    parts.put("limits", amounts(resources.getLimits()));
    parts.put(
        "volumes",
        pod.getVolumes().stream()
            .filter(volume -> !LogSettings.isPart(volume))
            .map(TemplateDigest::withoutDefaults)
            .toList());
    parts.put("serviceAccount", pod.getServiceAccountName());
    parts.put("priorityClass", pod.getPriorityClassName());
    parts.put("hostNetwork", pod.getHostNetwork());
    parts.put("tolerations", pod.getTolerations());
    Affinity affinity = requireNonNullElse(pod.getAffinity(), new Affinity());
    parts.put("podAffinity", affinity.getPodAffinity());
    parts.put("podAntiAffinity", affinity.getPodAntiAffinity());
    if (!isDaemonSet) {
      parts.put("nodeSelector", pod.getNodeSelector());
      parts.put("nodeAffinity", withoutPlatform(affinity.getNodeAffinity()));
    }
    return ofValue(parts);
  }

  /** Returns the labels or annotations that can be patched into a running pod to some effect. */
  static Map<String, String> patchable(Map<String, String> all) {
    return select(all, false);
  }

  private static Map<String, String> select(Map<String, String> all, boolean isReadAtCreation) {
    var selected = new TreeMap<>(all);
    selected
        .entrySet()
        .removeIf(
            entry ->
                READ_AT_CREATION.matcher(entry.getKey() + "=" + entry.getValue()).matches()
                    != isReadAtCreation);
    return selected;
  }

  private static EnvVar withoutDefaults(EnvVar variable) {
    EnvVar copy = variable.edit().build();
    if (copy.getValueFrom() != null && copy.getValueFrom().getFieldRef() != null) {
      copy.getValueFrom().getFieldRef().setApiVersion(null);
    }
    return copy;
  }

  private static Volume withoutDefaults(Volume volume) {
    Volume copy = volume.edit().build();
    if (copy.getDownwardAPI() != null) {
      copy.getDownwardAPI().setDefaultMode(null);
    }
    return copy;
  }

  /** The API server writes 1024Mi as 1Gi. */
  private static Map<String, String> amounts(Map<String, Quantity> quantities) {
    var amounts = new TreeMap<String, String>();
    quantities.forEach(
        (name, quantity) ->
            amounts.put(name, quantity.getNumericalAmount().stripTrailingZeros().toPlainString()));
    return amounts;
  }

  /** Removes the two requirements that {@link io.larder.crds.Platform} appends to each term. */
  private static @Nullable NodeAffinity withoutPlatform(@Nullable NodeAffinity affinity) {
    if (affinity == null || affinity.getRequiredDuringSchedulingIgnoredDuringExecution() == null) {
      return affinity;
    }
    NodeAffinity copy = affinity.edit().build();
    for (NodeSelectorTerm term :
        copy.getRequiredDuringSchedulingIgnoredDuringExecution().getNodeSelectorTerms()) {
      List<NodeSelectorRequirement> all = term.getMatchExpressions();
      int own = Math.max(0, all.size() - 2);
      if (all.stream()
          .skip(own)
          .map(NodeSelectorRequirement::getKey)
          .toList()
          .equals(List.of("kubernetes.io/os", "kubernetes.io/arch"))) {
        term.setMatchExpressions(all.subList(0, own));
      }
    }
    return copy;
  }

  /** Digests any value of the API, whatever the order of its fields and without the empty ones. */
  static String ofValue(Object value) {
    return Hashing.shortName(canonical(JSON.convertValue(value, JsonNode.class)), 8);
  }

  private static String canonical(JsonNode node) {
    if (node.isValueNode()) {
      return Set.of("null", "false", "\"\"").contains(node.toString()) ? "" : node.toString();
    }
    var parts = new ArrayList<String>();
    if (node.isArray()) {
      node.forEach(item -> parts.add(canonical(item)));
    } else {
      for (Map.Entry<String, JsonNode> field : node.properties()) {
        String text = canonical(field.getValue());
        if (!text.isEmpty()) {
          parts.add(field.getKey() + "=" + text);
        }
      }
      Collections.sort(parts);
    }
    return parts.stream().allMatch(String::isEmpty) ? "" : parts.toString();
  }
}
