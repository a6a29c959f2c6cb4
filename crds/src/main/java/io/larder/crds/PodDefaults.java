package io.larder.crds;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.ContainerBuilder;
import io.fabric8.kubernetes.api.model.ContainerPort;
import io.fabric8.kubernetes.api.model.ContainerPortBuilder;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.LocalObjectReference;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.VolumeMount;
import io.fabric8.kubernetes.api.model.VolumeMountBuilder;
import io.larder.config.Settings;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import org.jspecify.annotations.Nullable;

/**
 * The settings that all pods made by Larder have in common.
 *
 * @param freeSpaceRatio the part of a node's own disk that caches leave free. It is above the usual
 *     default, because the kubelet would start evicting pods before that is reached.
 * @param logging the environment variables that configure logging
 */
public record PodDefaults(
    String image,
    String pullPolicy,
    String freeSpaceRatio,
    List<LocalObjectReference> pullSecrets,
    @Nullable List<EnvVar> logging) {
  /** The user and group of every container but the node plugin. */
  public static final long USER = 65_532;

  private static final String TEMPORARY = "tmp";

  /**
   * The settings that users can override. They keep service meshes from injecting a sidecar, with
   * which a Job might never end, and which would carry every cached byte or lock out clients
   * outside the mesh. They also tell Cluster Autoscaler that {@code /tmp} is no reason to keep a
   * node.
   */
  static final PodSettings SETTINGS =
      new PodSettings(
          Map.of("sidecar.istio.io/inject", "false", "kuma.io/sidecar-injection", "disabled"),
          Map.of(
              "linkerd.io/inject", "disabled",
              "consul.hashicorp.com/connect-inject", "false",
              "cluster-autoscaler.kubernetes.io/safe-to-evict-local-volumes", TEMPORARY),
          null,
          null,
          null,
          null,
          null,
          null);

  /**
   * Returns a container that runs {@code larder} with these arguments, and meets the {@code
   * restricted} Pod Security level.
   */
  public ContainerBuilder container(String name, List<String> arguments) {
    return new ContainerBuilder()
        .withName(name)
        .withImage(image)
        .withImagePullPolicy(pullPolicy)
        .withCommand("/opt/larder/bin/larder")
        .withArgs(arguments.stream().map(PodDefaults::literal).toList())
        .withEnv(Objects.requireNonNullElse(logging, List.of()))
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

  /** Returns a pod for a {@link #container}. It has no access to the Kubernetes API. */
  public PodSpecBuilder pod(Container container) {
    return new PodSpecBuilder()
        .withContainers(container)
        .withImagePullSecrets(pullSecrets)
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

  /** Returns the path at which a container has the cache disk with this index. */
  public static String cachePath(int disk) {
    return Settings.CACHE_DIR.defaultText() + (disk == 0 ? "" : "-" + disk);
  }

  public static ContainerPort metricsPort(int port) {
    return new ContainerPortBuilder()
        .withName("metrics")
        .withContainerPort(port)
        .withProtocol("TCP")
        .build();
  }

  public static VolumeMount mount(String volume, String path) {
    return new VolumeMountBuilder().withName(volume).withMountPath(path).build();
  }
}
