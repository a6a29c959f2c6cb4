package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.config.GroupSettings;
import io.larder.config.Options;
import io.larder.config.SealedSettings;
import io.larder.config.Settings;
import io.larder.crds.Api;
import io.larder.crds.PersistentVolumes;
import java.nio.file.Path;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Stream;

/**
 * Finds a claim's mount by comparing its volume with what mount pods say about themselves. This is
 * needed while a pod still waits for its mount, and with a node plugin that does not list what it
 * has published.
 */
record MountMatcher(Claim claim) {
  /** Returns the name of the mount that fits best, or an empty one. */
  String bestAmong(List<Pod> mountPods) {
    return mountPods.stream()
        .filter(this::showsTheSameDirectory)
        .max(
            Comparator.comparingLong(this::agreements)
                .thenComparingInt(pod -> -Mount.optionsOf(pod).size()))
        .map(Mount::nameOf)
        .orElse("");
  }

  private String parameter(String key) {
    return claim.parameters().getOrDefault(key, "").strip();
  }

  private boolean showsTheSameDirectory(Pod pod) {
    String fileSystem = parameter(PersistentVolumes.FILE_SYSTEM);
    Map<String, String> options = Mount.optionsOf(pod);
    return (fileSystem.contains("/") ? fileSystem : claim.claim().namespace() + "/" + fileSystem)
            .equals(pod.getMetadata().getAnnotations().get(Api.FILE_SYSTEM_ANNOTATION))
        && Path.of("/", parameter(PersistentVolumes.PATH))
            .normalize()
            .equals(Path.of("/", options.getOrDefault(Settings.SUBDIR.name(), "")).normalize())
        && parameter(PersistentVolumes.DATASET).isEmpty()
            != options.containsKey(SealedSettings.SEALED.name());
  }

  private long agreements(Pod pod) {
    Map<String, String> options = Mount.optionsOf(pod);
    List<String> wanted =
        Options.split(claim.mountOptions())
            .map(item -> item.replaceFirst("^-*", "").replaceFirst("^ro$", "read-only"))
            .toList();
    boolean isReadOnly =
        claim.isReadOnly()
            || wanted.contains("read-only")
            || !parameter(PersistentVolumes.DATASET).isEmpty();
    return wanted.stream()
            .map(item -> item.split("=", 2))
            .filter(item -> (item.length == 2 ? item[1] : "true").equals(options.get(item[0])))
            .count()
        + Stream.of(
                String.valueOf(isReadOnly)
                    .equals(pod.getMetadata().getLabels().get(Api.READ_ONLY_LABEL)),
                parameter(PersistentVolumes.CACHE_GROUP)
                    .equals(options.getOrDefault(GroupSettings.NAME.name(), "")),
                parameter("profile").equals(options.getOrDefault("profile", "")),
                options
                    .getOrDefault(SealedSettings.SEALED.name(), "")
                    .contains("/" + parameter(PersistentVolumes.DATASET) + "-"),
                hasLimit(pod, "cpu", parameter("mountCpuLimit")),
                hasLimit(pod, "memory", parameter("mountMemoryLimit")))
            .filter(Boolean::booleanValue)
            .count();
  }

  private static boolean hasLimit(Pod pod, String resource, String wanted) {
    return Optional.ofNullable(pod.getSpec().getContainers().getFirst().getResources())
        .map(resources -> resources.getLimits().get(resource))
        .filter(limit -> limit.toString().equals(wanted))
        .isPresent();
  }
}
