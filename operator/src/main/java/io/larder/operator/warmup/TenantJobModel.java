package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.ConfigMapBuilder;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirementsBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.base.Hashing;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.Permissions;
import io.larder.crds.PodSettings;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.Ownership;
import java.time.Duration;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Builds the Job that warms a group for a tenant, which is a namespace other than the group's.
 *
 * <p>Its pod has the FileSystem's Secret, so it runs in the owner's namespace, with the owner's
 * settings. Of the tenant's WarmupJob it takes only what to warm and how fast, each value behind a
 * flag's equals sign or behind {@code --}. The command itself keeps to the granted directories and
 * to the limit, because only it sees where links lead and how large the data is.
 *
 * @param othersBytes what the tenant's other WarmupJobs have pinned
 */
record TenantJobModel(WarmupJobModel run, CacheGroup group, long othersBytes) {
  private static final String TENANT_LABEL = Api.GROUP + "/tenant";
  private static final String WARMUP_ANNOTATION = Api.GROUP + "/warmup-job";
  private static final int MAX_PREFIX_LENGTH = 35;

  /** The operator deletes a Job once it has read its result. This is for one that it has missed. */
  private static final Duration TIME_TO_LIVE = Duration.ofHours(1);

  private static final PodSettings CPU_LIMIT =
      new PodSettings(
          null,
          null,
          null,
          null,
          null,
          new ResourceRequirementsBuilder().addToLimits("cpu", new Quantity("1")).build(),
          null,
          null);

  /** The hash is long enough that a tenant cannot make the name of somebody else's Job. */
  static String baseName(WarmupJob warmup) {
    ObjectMeta metadata = warmup.getMetadata();
    String name = metadata.getNamespace() + "-" + metadata.getName().replace('.', '-');
    return name.substring(0, Math.min(name.length(), MAX_PREFIX_LENGTH))
        + "-"
        + Hashing.shortName(metadata.getUid(), 8);
  }

  /** Returns the label that the Jobs of all of this tenant's WarmupJobs have. */
  static Map<String, String> tenantLabel(WarmupJob warmup) {
    return Map.of(TENANT_LABEL, warmup.getMetadata().getNamespace());
  }

  /** A Job that has no pod yet is replaced after an edit by either the tenant or the owner. */
  static String generationOf(WarmupJob warmup, FileSystem fileSystem) {
    return warmup.getMetadata().getGeneration() + "/" + fileSystem.getMetadata().getGeneration();
  }

  /**
   * Adds a CPU limit unless the chart or the settings have one, since a ResourceQuota on limits
   * refuses a pod without it.
   */
  static PodSettings withCpuLimit(Installation installation, @Nullable PodSettings settings) {
    return CPU_LIMIT.overriddenBy(installation.podSettings().get("jobs")).overriddenBy(settings);
  }

  Job job() {
    WarmupJob warmup = run.warmup();
    Permissions permissions = run.fileSystem().permissionsOf(warmup.getMetadata().getNamespace());
    String name = WarmupJobModel.jobName(warmup, run.state().runs().number());
    int priority =
        Math.min(warmup.getSpec().priority(), permissions.maxPriority().orElse(Integer.MAX_VALUE));
    PodSpecBuilder pod =
        WarmupJobModel.withList(
            run.pod(priority, flags(permissions)),
            warmup.getSpec().pathsFrom() == null
                ? null
                : new WarmupJob.PathsFrom(name, WarmupJobModel.LIST));
    var labels = new HashMap<>(WarmupJobModel.labels(warmup));
    labels.putAll(tenantLabel(warmup));
    Job job =
        WarmupJobModel.jobOf(
            run.installation(),
            group,
            name,
            labels,
            pod,
            withCpuLimit(run.installation(), permissions.warmupPod()));
    job.getMetadata()
        .getAnnotations()
        .put(Jobs.GENERATION_ANNOTATION, generationOf(warmup, run.fileSystem()));
    job.getMetadata()
        .getAnnotations()
        .put(
            WARMUP_ANNOTATION,
            warmup.getMetadata().getNamespace() + "/" + warmup.getMetadata().getName());
    job.getSpec().setTtlSecondsAfterFinished((int) TIME_TO_LIVE.toSeconds());
    // An owner reference cannot lead to another namespace.
    job.addOwnerReference(group).setController(true);
    return job;
  }

  private List<String> flags(Permissions permissions) {
    var flags = new ArrayList<String>();
    flags.add("--tenant=" + run.warmup().getMetadata().getNamespace());
    // The path of a Dataset's image is the only path of its warm-up, and comes from the owner.
    (run.scope().image() == null ? permissions.readablePaths() : List.of("/"))
        .forEach(path -> flags.add("--readable=" + path));
    permissions.maxPinnedBytes().ifPresent(bytes -> flags.add("--max-pinned-bytes=" + bytes));
    flags.add("--pinned-by-others=" + othersBytes);
    flags.add("--pinned-before=" + WarmupState.usageOf(run.warmup()).pinnedBytes());
    return flags;
  }

  /** Returns the copy of the tenant's list of paths that the Job mounts, and that ends with it. */
  static ConfigMap listFor(Job job, ConfigMap source, String key) {
    var copy =
        new ConfigMapBuilder()
            .withMetadata(
                Ownership.metadata(
                    job, job.getMetadata().getName(), job.getMetadata().getLabels()));
    return (source.getData().containsKey(key)
            ? copy.addToData(WarmupJobModel.LIST, source.getData().get(key))
            : copy.addToBinaryData(WarmupJobModel.LIST, source.getBinaryData().get(key)))
        .build();
  }
}
