package io.larder.crds;

import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.PodSecurityContext;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.SELinuxOptionsBuilder;
import java.util.List;

/**
 * What the cluster's nodes and its distribution ask of a pod. {@code _pod.tpl} in the chart does
 * the same for the chart's own pods.
 *
 * @param architectures the processors that the image runs on; empty for any
 * @param openShift whether admission gives pods their users, from a range for each namespace
 * @param seLinuxType the type for pods that use directories of their node; empty for the default
 */
public record Platform(List<String> architectures, boolean openShift, String seLinuxType) {
  static final Platform ANY = new Platform(List.of(), false, "");

  void applyTo(PodSpec pod) {
    if (!architectures.isEmpty() && !Placement.isForOneNode(pod)) {
      pod.setAffinity(
          Placement.both(
              pod.getAffinity(),
              Placement.requiring(
                  List.of(
                      new NodeSelectorRequirement("kubernetes.io/os", "In", List.of("linux")),
                      new NodeSelectorRequirement("kubernetes.io/arch", "In", architectures)))));
    }
    PodSecurityContext security = pod.getSecurityContext();
    if (pod.getVolumes().stream().anyMatch(volume -> volume.getHostPath() != null)) {
      // Nobody relabels a host path, or gives it to another user than Larder's own.
      if (!seLinuxType.isEmpty()) {
        security.setSeLinuxOptions(new SELinuxOptionsBuilder().withType(seLinuxType).build());
      }
    } else if (openShift) {
      security.setRunAsUser(null);
      security.setRunAsGroup(null);
      security.setFsGroup(null);
    }
  }
}
