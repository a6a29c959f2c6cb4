package io.larder.csi.mountpod;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodStatus;
import io.fabric8.kubernetes.client.KubernetesClientException;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.regex.Pattern;

/** Explains what the API server's and the kubelet's admission have done to a mount pod. */
final class Admission {
  private static final Set<Integer> REFUSAL_CODES = Set.of(400, 403, 422);

  /** How a LimitRange and a ResourceQuota name what they object to, with the kind of setting. */
  private static final Map<Pattern, String> OBJECTIONS =
      Map.of(
          Pattern.compile("minimum (cpu|memory) usage"), "Request",
          Pattern.compile("(cpu|memory) max limit to request ratio"), "Request",
          Pattern.compile("maximum (cpu|memory) usage"), "Limit",
          Pattern.compile("requests\\.(cpu|memory)"), "Request",
          Pattern.compile("limits\\.(cpu|memory)"), "Limit");

  /** The annotation in which a LimitRange lists the defaults that it has filled in. */
  private static final String DEFAULTS = "kubernetes.io/limit-ranger";

  private static final Pattern DEFAULT_CPU_LIMIT =
      Pattern.compile("cpu[^;]* limit for container mount");

  private Admission() {}

  /** The API server's words and what to do about them, unless the failure is no refusal. */
  static Optional<String> refusalIn(RuntimeException failure, String namespace) {
    if (!(failure instanceof KubernetesClientException api)
        || !REFUSAL_CODES.contains(api.getCode())
        || api.getStatus() == null) {
      return Optional.empty();
    }
    // The API server names the pod that it has not made.
    String words =
        String.valueOf(api.getStatus().getMessage())
            .replaceFirst("^(pods|Pod) \"larder-mount-[^\"]*\"", "it");
    return Optional.of(
        "the API server refuses the mount pod or its claim in the namespace "
            + namespace
            + ": "
            + words
            + adviceFor(words));
  }

  private static String adviceFor(String words) {
    if (words.contains("violates PodSecurity")) {
      return "; label that namespace pod-security.kubernetes.io/enforce=privileged";
    }
    var settings = new TreeSet<String>();
    OBJECTIONS.forEach(
        (objection, kind) ->
            objection
                .matcher(words)
                .results()
                .forEach(found -> settings.add(setting(found.group(1), kind))));
    return settings.isEmpty()
        ? ""
        : (words.contains("exceeded quota") ? "; raise the quota, or lower " : "; set ")
            + String.join(" and ", settings);
  }

  private static String setting(String resource, String kind) {
    return "the chart's value mountPods.resources.%ss.%s (or the parameter 'mount%s%s')"
        .formatted(
            kind.toLowerCase(Locale.ROOT),
            resource,
            resource.equals("cpu") ? "Cpu" : "Memory",
            kind);
  }

  /** The kubelet's words, if it has failed the pod without starting it. */
  static Optional<String> rejectionOf(Pod pod) {
    PodStatus status = pod.getStatus();
    return Optional.ofNullable(status.getMessage())
        .filter(words -> "Failed".equals(status.getPhase()) && words.startsWith("Pod was rejected"))
        .map(words -> "the kubelet refuses the mount pod (" + status.getReason() + "): " + words);
  }

  /** A warning, if a LimitRange has given the pod a CPU limit that nobody chose for it. */
  static Optional<String> throttlingOf(Pod pod) {
    String defaults = pod.getMetadata().getAnnotations().getOrDefault(DEFAULTS, "");
    if (!DEFAULT_CPU_LIMIT.matcher(defaults).find()) {
      return Optional.empty();
    }
    return Optional.of(
        "may be slow, as a LimitRange in the namespace "
            + pod.getMetadata().getNamespace()
            + " limits its pod's CPU to "
            + pod.getSpec().getContainers().getFirst().getResources().getLimits().get("cpu")
            + "; set "
            + setting("cpu", "Limit"));
  }
}
