package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNullElseGet;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.Volume;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.Api;
import io.larder.csi.volume.MountPodOptions;
import java.nio.file.Path;
import java.util.List;
import java.util.Map;
import java.util.stream.Collectors;

/**
 * Reads a mount's spec back from its pod, for when the record on the node is unreadable. It relies
 * only on what the pods of all releases have.
 */
final class MountSpecRecovery {
  private MountSpecRecovery() {}

  static MountSpec specOf(Pod pod) {
    Map<String, String> annotations = pod.getMetadata().getAnnotations();
    String[] fileSystem = annotations.getOrDefault(MountPodModel.FILE_SYSTEM, "").split("/", -1);
    String uid = pod.getMetadata().getLabels().get(Api.FILE_SYSTEM_LABEL);
    String options = annotations.get(MountPodModel.OPTIONS);
    if (fileSystem.length != 2 || uid == null || options == null) {
      throw new LarderException(
          Reason.CORRUPT,
          "the pod " + pod.getMetadata().getName() + " does not describe its mount");
    }
    // A value may hold commas too.
    List<String> items = List.of(options.split(",(?=[a-z0-9-]+=)", -1));
    return MountSpec.restore(fileSystem[0], fileSystem[1], uid, items, optionsOf(pod.getSpec()));
  }

  private static MountPodOptions optionsOf(PodSpec pod) {
    List<Volume> caches =
        pod.getVolumes().stream()
            .filter(volume -> volume.getName().matches("cache(-\\d+)?"))
            .toList();
    List<String> disks =
        caches.stream()
            .filter(volume -> volume.getHostPath() != null)
            .map(volume -> Path.of(volume.getHostPath().getPath(), "../..").normalize().toString())
            .toList();
    ResourceRequirements resources =
        requireNonNullElseGet(
            pod.getContainers().getFirst().getResources(), ResourceRequirements::new);
    return new MountPodOptions(
        asText(resources.getRequests()),
        asText(resources.getLimits()),
        caches.isEmpty()
            ? MountPodOptions.Disk.MEMORY
            : disks.isEmpty() ? MountPodOptions.Disk.CLAIM : MountPodOptions.Disk.HOST_PATH,
        disks,
        "");
  }

  private static Map<String, String> asText(Map<String, Quantity> quantities) {
    return quantities.entrySet().stream()
        .collect(Collectors.toMap(Map.Entry::getKey, entry -> entry.getValue().toString()));
  }
}
