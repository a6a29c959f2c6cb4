package io.larder.operator.cachegroup;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.ContainerBuilder;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.EnvVarBuilder;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.ResourceRequirementsBuilder;
import io.fabric8.kubernetes.api.model.VolumeMount;
import io.larder.base.LarderException;
import io.larder.config.GroupSettings;
import io.larder.config.MonitorSettings;
import io.larder.config.Option;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.operator.common.VolumeAccess;
import java.math.BigDecimal;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.function.Function;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * Builds the pod of a group's member. Most fields of a CacheGroup's spec take effect here.
 *
 * @param override the settings for the pod's nodes, or null if the group's own settings apply
 */
record MemberPod(
    CacheGroup group,
    CacheGroup.@Nullable NodeOverride override,
    FileSystem fileSystem,
    Installation installation) {
  static final String CACHE_VOLUME = "cache";

  private static final int DEFAULT_PORT = 7640;
  private static final int METRICS_PORT_OFFSET = 2000;

  private static final long MEMORY_REQUEST_BYTES = 512 * Units.MIB;

  /**
   * A member of a Mixed group leaves this much more of the disk free than mounts do, so that their
   * local caches win when both compete for one disk.
   */
  private static final BigDecimal MIXED_RESERVE = new BigDecimal("0.1");

  /**
   * The options that follow from other fields, and that {@code spec.options} may therefore not set.
   */
  private static final List<Option<?>> DERIVED_OPTIONS =
      List.of(
          GroupSettings.NAME,
          Settings.CACHE_DIR,
          Settings.CACHE_SIZE,
          GroupSettings.IP,
          GroupSettings.PORT,
          GroupSettings.ADVERTISE,
          GroupSettings.MEMBER,
          GroupSettings.NODE,
          MonitorSettings.METRICS);

  /**
   * Returns a member's id. A replacement pod gets the same id, and therefore the same share of the
   * blocks, even on a new disk.
   */
  static String memberId(CacheGroup group, String podOrNode) {
    return podOrNode + "." + group.getMetadata().getNamespace();
  }

  PodSpecBuilder spec() {
    PodSpecBuilder pod =
        VolumeAccess.podFor(server(), fileSystem, installation)
            .withNodeSelector(group.getSpec().nodeSelector())
            .withPriorityClassName(group.getSpec().priorityClassName())
            .withTolerations(
                requireNonNullElse(
                    effective(CacheGroup.NodeOverride::tolerations, group.getSpec().tolerations()),
                    List.of()));
    if (hasHostNetwork()) {
      pod.withHostNetwork(true).withDnsPolicy("ClusterFirstWithHostNet");
    }
    List<String> hostPaths = hostPaths();
    for (int disk = 0; disk < hostPaths.size(); disk++) {
      pod.addNewVolume()
          .withName(CACHE_VOLUME + suffix(disk))
          .withNewHostPath(hostPaths.get(disk), "DirectoryOrCreate")
          .endVolume();
    }
    if (!hostPaths.isEmpty()) {
      pod.addToInitContainers(chownContainer());
    } else if (cache().volumeClaimTemplate() == null) {
      pod.addNewVolume()
          .withName(CACHE_VOLUME)
          .withNewEmptyDir()
          .withMedium(cache().memory() != null ? "Memory" : null)
          .endEmptyDir()
          .endVolume();
    }
    return pod;
  }

  /** Returns the override's value of a field if it has one, and otherwise the group's. */
  private <T> @Nullable T effective(
      Function<CacheGroup.NodeOverride, @Nullable T> field, @Nullable T groupValue) {
    T overrideValue = override == null ? null : field.apply(override);
    return overrideValue == null ? groupValue : overrideValue;
  }

  private boolean isMixed() {
    return group.getSpec().mode() == CacheGroup.Mode.MIXED;
  }

  private int port() {
    return requireNonNullElse(group.getSpec().port(), DEFAULT_PORT);
  }

  private boolean hasHostNetwork() {
    return Objects.equals(
        effective(CacheGroup.NodeOverride::hostNetwork, group.getSpec().hostNetwork()), true);
  }

  /**
   * Groups that share a node's network have different ports, so each derives its metrics port from
   * its own port.
   */
  private int metricsPort() {
    return !hasHostNetwork() && port() != Installation.HTTP_PORT
        ? Installation.HTTP_PORT
        : port()
            + (port() + METRICS_PORT_OFFSET > 65_535 ? -METRICS_PORT_OFFSET : METRICS_PORT_OFFSET);
  }

  private Container server() {
    Options options = options();
    var arguments = new ArrayList<>(List.of("cache-server", VolumeAccess.FLAG));
    options.items().forEach(item -> arguments.add("--" + item));
    ContainerBuilder server =
        withCacheMounts(installation.pods().container("cache-server", arguments))
            .addToArgs(
                "--group-ip=$(POD_IP)",
                "--group-node=$(NODE_NAME)",
                "--group-member=" + memberId(group, isMixed() ? "$(NODE_NAME)" : "$(POD_NAME)"))
            .addToEnv(
                downwardApiVariable("POD_IP", "status.podIP"),
                downwardApiVariable("NODE_NAME", "spec.nodeName"));
    if (!options.has(GroupSettings.ZONE)) {
      // Kubernetes copies this label from the node to the pod. Where it does not, the zone is
      // empty.
      server
          .addToArgs("--group-zone=$(ZONE)")
          .addToEnv(downwardApiVariable("ZONE", "metadata.labels['topology.kubernetes.io/zone']"));
    }
    return server
        .addNewPort()
        .withName("group")
        .withContainerPort(port())
        .withProtocol("TCP")
        .endPort()
        .addToPorts(PodDefaults.metricsPort(metricsPort()))
        .withNewReadinessProbe()
        .withNewTcpSocket()
        .withNewPort(port())
        .endTcpSocket()
        .withPeriodSeconds(2)
        .endReadinessProbe()
        .withResources(resources())
        .build();
  }

  /**
   * Returns an init container that gives the cache directories to Larder's user. The kubelet
   * creates a hostPath directory for root, and does not apply fsGroup to it.
   */
  private Container chownContainer() {
    var arguments = new ArrayList<>(List.of(PodDefaults.USER + ":" + PodDefaults.USER));
    arguments.addAll(directories());
    return withCacheMounts(installation.pods().container("claim-directory", arguments))
        .withCommand("chown")
        .editSecurityContext()
        .withRunAsUser(0L)
        .withRunAsNonRoot(false)
        .editCapabilities()
        .withAdd("CHOWN")
        .endCapabilities()
        .endSecurityContext()
        .build();
  }

  private ContainerBuilder withCacheMounts(ContainerBuilder container) {
    for (int disk = 0; disk < directories().size(); disk++) {
      VolumeMount mount = PodDefaults.mount(CACHE_VOLUME + suffix(disk), directories().get(disk));
      if (cache().hostPath() != null) {
        mount.setSubPathExpr(
            group.getMetadata().getNamespace()
                + "_"
                + (isMixed() ? group.getMetadata().getName() + "-cache" : "$(POD_NAME)"));
      }
      container.addToVolumeMounts(mount);
    }
    return container.addToEnv(downwardApiVariable("POD_NAME", "metadata.name"));
  }

  private List<String> hostPaths() {
    CacheGroup.HostPath given = cache().hostPath();
    if (given == null) {
      return List.of();
    }
    List<String> paths =
        given.path() != null ? List.of(given.path()) : requireNonNullElse(given.paths(), List.of());
    if (paths.stream().anyMatch(path -> !path.startsWith("/"))
        || paths.stream().map(Path::of).distinct().count() < paths.size()) {
      throw LarderException.invalid(
          "cache.hostPath.paths must each begin with a slash, and differ");
    }
    return paths;
  }

  private List<String> directories() {
    return IntStream.range(0, Math.max(1, hostPaths().size()))
        .mapToObj(PodDefaults::cachePath)
        .toList();
  }

  private static String suffix(int disk) {
    return disk == 0 ? "" : "-" + disk;
  }

  private Options options() {
    Options options =
        parse(group.getSpec().options())
            .overriddenBy(parse(override == null ? null : override.options()));
    for (Option<?> option : DERIVED_OPTIONS) {
      if (options.has(option)) {
        throw LarderException.invalid(
            "spec.options may not set " + option.name() + ", which follows from the other fields");
      }
    }
    return Options.NONE
        .with(Settings.FREE_SPACE_RATIO, freeSpaceRatio())
        .overriddenBy(options)
        .with(GroupSettings.NAME, group.getMetadata().getName())
        .with(Settings.CACHE_DIR, String.join(":", directories()))
        .with(Settings.CACHE_SIZE, sizeBytes() + "B")
        .with(MonitorSettings.METRICS, ":" + metricsPort())
        .with(GroupSettings.PORT, Integer.toString(port()));
  }

  private static Options parse(@Nullable List<String> items) {
    return Options.parseMountOptions(Settings.CACHE_SERVER, requireNonNullElse(items, List.of()));
  }

  private String freeSpaceRatio() {
    if (cache().volumeClaimTemplate() != null || cache().memory() != null) {
      return "0.01";
    }
    double mountsRatio =
        Options.NONE
            .with(Settings.FREE_SPACE_RATIO, installation.pods().freeSpaceRatio())
            .get(Settings.FREE_SPACE_RATIO);
    return isMixed()
        ? BigDecimal.valueOf(mountsRatio)
            .add(MIXED_RESERVE)
            .min(new BigDecimal("0.99"))
            .toPlainString()
        : installation.pods().freeSpaceRatio();
  }

  private long sizeBytes() {
    long bytes =
        new Quantity(cache().size())
            .getNumericalAmount()
            .min(BigDecimal.valueOf(1L << 60))
            .longValue();
    if (bytes == 0) {
      throw LarderException.invalid("spec.cache.size must be above 0");
    }
    return bytes;
  }

  private ResourceRequirements resources() {
    long memoryBytes = MEMORY_REQUEST_BYTES + (cache().memory() != null ? sizeBytes() : 0);
    return requireNonNullElse(
        effective(CacheGroup.NodeOverride::resources, group.getSpec().resources()),
        new ResourceRequirementsBuilder()
            .addToRequests("cpu", new Quantity("100m"))
            .addToRequests("memory", new Quantity(Math.ceilDiv(memoryBytes, Units.MIB) + "Mi"))
            .build());
  }

  private CacheGroup.Cache cache() {
    return requireNonNull(effective(CacheGroup.NodeOverride::cache, group.getSpec().cache()));
  }

  private static EnvVar downwardApiVariable(String name, String field) {
    return new EnvVarBuilder()
        .withName(name)
        .withNewValueFrom()
        .withNewFieldRef("v1", field)
        .endValueFrom()
        .build();
  }
}
