package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.config.Option;
import io.larder.crds.Api;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;
import java.util.stream.Stream;

/**
 * The mount behind one of a pod's claims.
 *
 * @param name the value of its pods' label; empty if no mount was found
 * @param pods its mount pods, oldest first. There are two while one replaces the other
 */
public record Mount(String name, Link link, List<Pod> pods) {
  /** What the node plugin says about the pod's volume. */
  public enum Link {
    /** It has given this mount to the pod. */
    PUBLISHED,
    /** It has given the pod no mount. The pods, if any, are those that match the volume. */
    UNPUBLISHED,
    /** It does not say, or could not be asked. The pods are those that match the volume. */
    UNKNOWN
  }

  /** The pod that most likely serves, which is the oldest that runs and is not being deleted. */
  public Optional<Pod> server() {
    return pods.stream()
        .filter(Mount::isRunning)
        .min(Comparator.comparing(Pod::isMarkedForDeletion));
  }

  public static boolean isRunning(Pod pod) {
    return pod.getStatus().getContainerStatuses().stream()
        .anyMatch(
            container -> container.getState() != null && container.getState().getRunning() != null);
  }

  /** The option's text, if the mount sets it. */
  public Optional<String> option(Option<?> option) {
    return server()
        .or(() -> pods.stream().findFirst())
        .map(pod -> optionsOf(pod).get(option.name()));
  }

  static Map<String, String> optionsOf(Pod pod) {
    return Stream.of(
            pod.getMetadata()
                .getAnnotations()
                .getOrDefault(Api.OPTIONS_ANNOTATION, "")
                .split(",(?=[a-z0-9-]+=)", -1))
        .map(item -> item.split("=", 2))
        .filter(parts -> parts.length == 2)
        .collect(Collectors.toMap(parts -> parts[0], parts -> parts[1], (_, last) -> last));
  }

  static String nameOf(Pod pod) {
    return pod.getMetadata().getLabels().getOrDefault(Api.MOUNT_LABEL, "");
  }

  static Mount among(List<Pod> pods, String name, Link link) {
    return new Mount(
        name,
        link,
        pods.stream()
            .filter(pod -> !name.isEmpty() && name.equals(nameOf(pod)))
            .sorted(Comparator.comparing(pod -> pod.getMetadata().getCreationTimestamp()))
            .toList());
  }
}
