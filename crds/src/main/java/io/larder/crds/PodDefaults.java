package io.larder.crds;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.ContainerBuilder;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.VolumeMount;
import io.fabric8.kubernetes.api.model.VolumeMountBuilder;
import io.larder.base.LarderException;
import java.util.List;

/**
 * What all the pods that Larder makes have in common. The chart sets it through the environment.
 *
 * @param freeSpaceRatio for caches on a node's own disk, where the kubelet would evict pods before
 *     the usual ratio is reached
 */
public record PodDefaults(String image, String pullPolicy, String freeSpaceRatio) {
  /** The user and group of every container but the node plugin. */
  public static final long USER = 65_532;

  private static final String TEMPORARY = "tmp";

  public static PodDefaults fromEnvironment() {
    return new PodDefaults(
        setting("LARDER_IMAGE"),
        setting("LARDER_IMAGE_PULL_POLICY"),
        setting("LARDER_NODE_FREE_SPACE_RATIO"));
  }

  /** A variable that the chart sets. */
  public static String setting(String name) {
    String value = System.getenv(name);
    if (value == null) {
      throw LarderException.invalid("the variable " + name + " is not set");
    }
    return value;
  }

  /** Runs {@code larder} with these arguments, within the {@code restricted} Pod Security level. */
  public ContainerBuilder container(String name, List<String> arguments) {
    return new ContainerBuilder()
        .withName(name)
        .withImage(image)
        .withImagePullPolicy(pullPolicy)
        .withCommand("/opt/larder/bin/larder")
        .withArgs(arguments.stream().map(PodDefaults::literal).toList())
        .withTerminationMessagePolicy("FallbackToLogsOnError")
        .addToVolumeMounts(mount(TEMPORARY, "/tmp"))
        .withNewSecurityContext()
        .withAllowPrivilegeEscalation(false)
        .withReadOnlyRootFilesystem(true)
        .withNewCapabilities()
        .withDrop("ALL")
        .endCapabilities()
        .endSecurityContext();
  }

  /** Keeps the kubelet from expanding {@code $(NAME)} in a user's text. */
  private static String literal(String argument) {
    return argument.replace("$", "$$");
  }

  /** A pod for a {@link #container}, with no access to the Kubernetes API. */
  public PodSpecBuilder pod(Container container) {
    return new PodSpecBuilder()
        .withContainers(container)
        .withAutomountServiceAccountToken(false)
        .withEnableServiceLinks(false)
        .addNewVolume()
        .withName(TEMPORARY)
        .withNewEmptyDir()
        .endEmptyDir()
        .endVolume()
        .withNewSecurityContext()
        .withRunAsNonRoot(true)
        .withRunAsUser(USER)
        .withRunAsGroup(USER)
        .withFsGroup(USER)
        .withFsGroupChangePolicy("OnRootMismatch")
        .withNewSeccompProfile()
        .withType("RuntimeDefault")
        .endSeccompProfile()
        .endSecurityContext();
  }

  public static VolumeMount mount(String volume, String path) {
    return new VolumeMountBuilder().withName(volume).withMountPath(path).build();
  }
}
