package io.larder.crds;

import static java.util.Objects.requireNonNullElse;

import com.fasterxml.jackson.annotation.JsonIgnoreProperties;
import com.fasterxml.jackson.annotation.JsonInclude;
import com.fasterxml.jackson.annotation.JsonPropertyDescription;
import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.Toleration;
import io.larder.base.LarderException;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * What users can set on a pod. It has this one shape in the chart and in each resource, and {@code
 * _pod.tpl} in the chart combines settings by the same rules as {@link #overriddenBy}.
 */
@JsonIgnoreProperties(ignoreUnknown = true)
@JsonInclude(JsonInclude.Include.NON_NULL)
public record PodSettings(
    @JsonPropertyDescription("Labels that are added to the pod, and to its Job if it has one.")
        @Nullable Map<String, String> labels,
    @JsonPropertyDescription("Annotations that are added to the pod.")
        @Nullable Map<String, String> annotations,
    @JsonPropertyDescription("The pod runs only on nodes that have these labels.")
        @Nullable Map<String, String> nodeSelector,
    @JsonPropertyDescription("Tolerations that are added to the pod.")
        @Nullable List<Toleration> tolerations,
    @JsonPropertyDescription("The pod's affinity to nodes and to other pods.")
        @Nullable Affinity affinity,
    @JsonPropertyDescription(
            "Requests and limits of the pod's container. Those that are not named keep their"
                + " defaults.")
        @Nullable ResourceRequirements resources,
    @JsonPropertyDescription("The pod's PriorityClass.") @Nullable String priorityClassName,
    @JsonPropertyDescription("Environment variables of the pod's container.")
        @Nullable List<EnvVar> env) {
  public static final PodSettings NONE =
      new PodSettings(null, null, null, null, null, null, null, null);

  /** Returns the settings that some resources also take as fields of their own. */
  static PodSettings ofFields(
      @Nullable Map<String, String> nodeSelector,
      @Nullable ResourceRequirements resources,
      @Nullable String priorityClassName) {
    return new PodSettings(
        null, null, nodeSelector, null, null, resources, priorityClassName, null);
  }

  /**
   * Combines these settings with more specific ones. Maps and variables are merged by name, and
   * tolerations add up. Each of the three kinds of affinity is replaced whole.
   */
  public PodSettings overriddenBy(@Nullable PodSettings other) {
    if (other == null) {
      return this;
    }
    return new PodSettings(
        merge(labels, other.labels),
        merge(annotations, other.annotations),
        merge(nodeSelector, other.nodeSelector),
        concat(tolerations, other.tolerations).distinct().toList(),
        merge(affinity, other.affinity),
        merge(resources, other.resources),
        other.priorityClassName == null || other.priorityClassName.isEmpty()
            ? priorityClassName
            : other.priorityClassName,
        byName(concat(env, other.env)));
  }

  /**
   * Changes a pod that Larder has built. What Larder has put there is kept, apart from its default
   * resources, priority and logging. A pod that is for one given node takes neither a node selector
   * nor an affinity, which could only keep it from running.
   */
  void applyTo(PodTemplateSpec template) {
    requireNoneReserved("labels", labels);
    requireNoneReserved("annotations", annotations);
    ObjectMeta metadata = template.getMetadata();
    metadata.setLabels(merge(labels, metadata.getLabels()));
    metadata.setAnnotations(merge(annotations, metadata.getAnnotations()));

    PodSpec pod = template.getSpec();
    pod.setTolerations(concat(pod.getTolerations(), tolerations).distinct().toList());
    if (priorityClassName != null && !priorityClassName.isEmpty()) {
      pod.setPriorityClassName(priorityClassName);
    }
    if (!Placement.isForOneNode(pod)) {
      pod.setNodeSelector(merge(pod.getNodeSelector(), nodeSelector));
      pod.setAffinity(Placement.both(affinity, pod.getAffinity()));
    }

    Container container = pod.getContainers().getFirst();
    container.setResources(merge(container.getResources(), resources));
    // A ResourceQuota asks for the resources of init containers too. These add nothing to the
    // pod's.
    pod.getInitContainers().forEach(init -> init.setResources(container.getResources()));
    List<String> own = container.getEnv().stream().map(EnvVar::getName).toList();
    Predicate<EnvVar> mayBeSet =
        variable ->
            !own.contains(variable.getName()) || variable.getName().startsWith("LARDER_LOG_");
    container.setEnv(
        byName(Stream.concat(container.getEnv().stream(), concat(env, null).filter(mayBeSet))));
  }

  private static void requireNoneReserved(String field, @Nullable Map<String, String> given) {
    for (String key : merge(given, null).keySet()) {
      if (key.startsWith(Api.GROUP + "/")
          || key.matches("app\\.kubernetes\\.io/(name|component|managed-by)")) {
        throw LarderException.invalid(
            "pod." + field + " may not set " + key + ", which Larder sets itself");
      }
    }
  }

  private static <T> Stream<T> concat(@Nullable List<T> first, @Nullable List<T> second) {
    return Stream.concat(Stream.ofNullable(first), Stream.ofNullable(second)).flatMap(List::stream);
  }

  /** Keeps the last variable of each name, at the place of the first. */
  private static List<EnvVar> byName(Stream<EnvVar> variables) {
    var named = new LinkedHashMap<String, EnvVar>();
    variables.forEachOrdered(variable -> named.put(variable.getName(), variable));
    return List.copyOf(named.values());
  }

  private static <V> Map<String, V> merge(
      @Nullable Map<String, V> base, @Nullable Map<String, V> over) {
    var merged = new TreeMap<String, V>(requireNonNullElse(base, Map.of()));
    merged.putAll(requireNonNullElse(over, Map.of()));
    return merged;
  }

  private static @Nullable Affinity merge(@Nullable Affinity base, @Nullable Affinity over) {
    if (base == null || over == null) {
      return over == null ? base : over;
    }
    return new Affinity(
        over.getNodeAffinity() == null ? base.getNodeAffinity() : over.getNodeAffinity(),
        over.getPodAffinity() == null ? base.getPodAffinity() : over.getPodAffinity(),
        over.getPodAntiAffinity() == null ? base.getPodAntiAffinity() : over.getPodAntiAffinity());
  }

  /** An inherited request or limit gives way where it would contradict one that is named. */
  private static @Nullable ResourceRequirements merge(
      @Nullable ResourceRequirements base, @Nullable ResourceRequirements over) {
    if (base == null || over == null) {
      return over == null ? base : over;
    }
    var requests = new TreeMap<>(base.getRequests());
    var limits = new TreeMap<>(base.getLimits());
    over.getLimits()
        .forEach(
            (name, limit) ->
                requests.computeIfPresent(
                    name, (_, old) -> old.compareTo(limit) > 0 ? limit : old));
    over.getRequests()
        .forEach(
            (name, request) ->
                limits.computeIfPresent(
                    name, (_, old) -> old.compareTo(request) < 0 ? request : old));
    return new ResourceRequirements(
        over.getClaims().isEmpty() ? base.getClaims() : over.getClaims(),
        merge(limits, over.getLimits()),
        merge(requests, over.getRequests()));
  }
}
