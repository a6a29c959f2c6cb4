package io.larder.csi.mountpod;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Affinity;
import io.fabric8.kubernetes.api.model.AffinityBuilder;
import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.EnvVar;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaimBuilder;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Quantity;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.config.Units;
import io.larder.crds.Api;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.csi.volume.MountPodOptions;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Builds the Kubernetes objects that serve one mount: a pod, and possibly a claim for its cache.
 * The pod tolerates every taint, because the workload that needs it is already scheduled on the
 * node.
 */
record MountPodModel(
    String nodeName, Installation installation, ServedMount mount, String claimName) {
  /**
   * The annotation that records the requested image. The container's own image cannot be compared,
   * because an admission webhook may rewrite it to a mirror.
   */
  static final String IMAGE = Api.GROUP + "/image";

  static final String FILE_SYSTEM = Api.FILE_SYSTEM_ANNOTATION;
  static final String OPTIONS = Api.OPTIONS_ANNOTATION;
  static final String HEALTH = Api.HEALTH_ANNOTATION;
  static final String HEALTHY = "ok";

  private static final String SOCKET_PATH = "/run/larder";

  /**
   * The service account that carries the cloud identity, if any, that the administrator has given
   * to Larder.
   */
  private static final String SERVICE_ACCOUNT = "larder-mount";

  /**
   * Long enough for an evicted pod to keep serving until its workloads have gone and their blocks
   * are uploaded.
   */
  private static final Duration EVICTION_GRACE = Duration.ofHours(1);

  static Map<String, String> labels(String mountName) {
    return Api.labels("mount", "mount", mountName);
  }

  MountPodModel(String nodeName, Installation installation, ServedMount mount) {
    this(nodeName, installation, mount, claimName(mount.name(), nodeName));
  }

  /** The node's name lets the chart's admission policy keep other nodes' pods off the claim. */
  static String claimName(String mountName, String nodeName) {
    return releasedClaimName(mountName) + "-" + nodeName;
  }

  /** The name of the claim that Larder 0.1.0 made, which its mount keeps. */
  static String releasedClaimName(String mountName) {
    return "larder-cache-" + mountName;
  }

  /**
   * The claim for the cache disk, if the mount has one. It belongs to the mount and not to a pod,
   * so that the next server finds the cache and does not wait for a new disk.
   */
  Optional<PersistentVolumeClaim> claim() {
    MountSpec spec = mount.spec();
    if (spec.pod().disk() != MountPodOptions.Disk.CLAIM) {
      return Optional.empty();
    }
    long cacheBytes = spec.mountOptions().get(Settings.CACHE_SIZE);
    return Optional.of(
        new PersistentVolumeClaimBuilder()
            .withNewMetadata()
            .withName(claimName)
            .withNamespace(installation.namespace())
            .withLabels(labels(mount.name()))
            .endMetadata()
            .withNewSpec()
            .withAccessModes("ReadWriteOnce")
            .withStorageClassName(
                spec.pod().storageClass().isEmpty() ? null : spec.pod().storageClass())
            .withNewResources()
            .addToRequests(
                "storage",
                new Quantity(
                    Math.max(1, Math.ceilDiv(cacheBytes + cacheBytes / 10, Units.GIB)) + "Gi"))
            .endResources()
            .endSpec()
            .build());
  }

  Pod pod(String image) {
    MountSpec spec = mount.spec();
    Options options = spec.mountOptions();
    boolean hasIdentity =
        installation.consentFor(spec.namespace()).ambientCredentials()
            && !mount.hasOwnIdentity().getAsBoolean();
    Container server =
        installation
            .pods()
            .container(
                "mount", List.of("keep-serving", SOCKET_PATH + "/" + mount.socket().getFileName()))
            .withImage(image)
            .addToPorts(PodDefaults.metricsPort(Installation.HTTP_PORT))
            .addAllToEnv(installation.mountPods().env())
            .addAllToEnv(
                MemoryBudget.environment(options).entrySet().stream()
                    .map(variable -> new EnvVar(variable.getKey(), variable.getValue(), null))
                    .toList())
            .withResources(spec.pod().resources(installation, options))
            .addToVolumeMounts(PodDefaults.mount("socket", SOCKET_PATH))
            .build();
    PodSpecBuilder pod =
        installation
            .withDirectoryStores(installation.pods().pod(server), spec.namespace())
            .withServiceAccountName(hasIdentity ? SERVICE_ACCOUNT : null)
            .withRestartPolicy("OnFailure")
            .withTerminationGracePeriodSeconds(EVICTION_GRACE.toSeconds())
            .withPriorityClassName(installation.node().priorityClassName())
            .addNewToleration()
            .withOperator("Exists")
            .endToleration()
            .addNewVolume()
            .withName("socket")
            .withNewHostPath(requireNonNull(mount.socket().getParent()).toString(), "Directory")
            .endVolume();
    ObjectMeta metadata =
        new ObjectMetaBuilder()
            .withGenerateName("larder-mount-" + mount.name() + "-")
            .withNamespace(installation.namespace())
            .withLabels(labels(mount.name()))
            .addToLabels(Api.FILE_SYSTEM_LABEL, spec.uid())
            .addToLabels(Api.READ_ONLY_LABEL, options.get(Settings.READ_ONLY).toString())
            .addToAnnotations(FILE_SYSTEM, spec.namespace() + "/" + spec.fileSystem())
            .addToAnnotations(OPTIONS, String.join(",", spec.options()))
            .addToAnnotations(IMAGE, image)
            .addToAnnotations(HEALTH, HEALTHY)
            .build();
    PodTemplateSpec template =
        installation.template(
            spec.namespace(),
            metadata,
            (claim().isPresent() ? withClaim(pod) : withHostPaths(pod)).build());
    Pod built =
        new PodBuilder().withMetadata(template.getMetadata()).withSpec(template.getSpec()).build();
    AutoscalerRules.annotate(built, spec);
    return built;
  }

  private PodSpecBuilder withHostPaths(PodSpecBuilder pod) {
    List<Path> caches = mount.spec().cacheDirectories(installation);
    for (int disk = 0; disk < caches.size(); disk++) {
      pod.addNewVolume()
          .withName("cache-" + disk)
          // A type would make the kubelet look for the directory. On Talos it runs in a container,
          // which does not have it.
          .withNewHostPath(caches.get(disk).toString(), null)
          .endVolume()
          .editFirstContainer()
          .addToVolumeMounts(PodDefaults.mount("cache-" + disk, PodDefaults.cachePath(disk)))
          .endContainer();
    }
    return pod.withNodeName(nodeName);
  }

  /**
   * Pins the pod to the node by affinity instead of {@code nodeName}. The pod must pass through the
   * scheduler, because nothing else binds a claim that waits for its first consumer.
   */
  private PodSpecBuilder withClaim(PodSpecBuilder pod) {
    return pod.addNewVolume()
        .withName("cache")
        .withNewPersistentVolumeClaim(claimName, false)
        .endVolume()
        .editFirstContainer()
        .addToVolumeMounts(PodDefaults.mount("cache", PodDefaults.cachePath(0)))
        .endContainer()
        .withAffinity(affinityTo(nodeName));
  }

  static Affinity affinityTo(String nodeName) {
    return new AffinityBuilder()
        .withNewNodeAffinity()
        .withNewRequiredDuringSchedulingIgnoredDuringExecution()
        .addNewNodeSelectorTerm()
        .withMatchFields(new NodeSelectorRequirement("metadata.name", "In", List.of(nodeName)))
        .endNodeSelectorTerm()
        .endRequiredDuringSchedulingIgnoredDuringExecution()
        .endNodeAffinity()
        .build();
  }
}
