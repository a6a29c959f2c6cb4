package io.larder.operator.warmup;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.crds.PodSettings;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.VolumeAccess;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Builds the Job for one run of a WarmupJob. Its pod needs few resources, because it only tells the
 * members what to fetch.
 */
public record WarmupJobModel(
    WarmupJob warmup,
    WarmupState state,
    Scope scope,
    FileSystem fileSystem,
    Installation installation) {
  static final String COMPONENT = "warmup";

  private static final String OUTAGE_TIMEOUT = "1h";
  static final String LIST = "list";
  private static final String LIST_PATH = "/etc/larder/list";

  /**
   * The part of the volume that is warmed.
   *
   * @param subdir the directory that the paths are relative to
   * @param image the path of the Dataset's image, which takes the place of the spec's paths
   */
  public record Scope(String subdir, @Nullable String dataset, @Nullable String image) {
    public static Scope of(String subdir) {
      return new Scope(subdir, null, null);
    }
  }

  static String jobName(WarmupJob warmup, int run) {
    return baseName(warmup) + "-" + run;
  }

  private static String baseName(WarmupJob warmup) {
    return warmup.belongsToTenant() ? TenantJobModel.baseName(warmup) : Jobs.baseName(warmup);
  }

  static String progressId(WarmupJob warmup, int run) {
    return warmup.getMetadata().getUid() + "-" + run;
  }

  static Map<String, String> labels(WarmupJob warmup) {
    return Api.labels(COMPONENT, "warmup-job", baseName(warmup));
  }

  private List<String> arguments(int priority, List<String> moreFlags) {
    WarmupJob.Spec spec = warmup.getSpec();
    var arguments =
        new ArrayList<>(
            List.of(
                "warmup",
                VolumeAccess.FLAG,
                "--cache-group=" + warmup.groupName(),
                "--subdir=" + scope.subdir(),
                "--concurrency=" + spec.concurrency(),
                "--download-limit=" + spec.downloadLimit(),
                "--priority=" + priority,
                "--progress-id=" + progressId(warmup, state.runs().number()),
                "--pin-name=" + warmup.getMetadata().getUid()));
    if (state.isRepairing()) {
      arguments.add("--repair-until=" + state.pinnedUntil());
    } else {
      // Only a warm-up waits out an outage. A repair fails at once, which closes the gate, and the
      // operator repeats it.
      arguments.add("--outage-timeout=" + OUTAGE_TIMEOUT);
      WarmupState.pinOf(spec).ifPresent(_ -> arguments.add("--pin=" + spec.pin()));
    }
    arguments.addAll(moreFlags);
    arguments.addAll(
        dataArguments(spec, scope.image() == null ? pathsOf(spec) : List.of(scope.image())));
    return arguments;
  }

  /** Returns the last arguments of the command, which say what to warm. */
  static List<String> dataArguments(WarmupJob.Spec spec, List<String> paths) {
    var arguments = new ArrayList<String>();
    if (spec.allowPartial()) {
      arguments.add("--allow-partial");
    }
    if (spec.fromGroup() != null) {
      arguments.add("--from-group=" + spec.fromGroup());
    }
    if (spec.pathsFrom() != null) {
      arguments.add("--file=" + LIST_PATH + "/" + LIST);
    }
    requireNonNullElse(spec.exclude(), List.<String>of())
        .forEach(pattern -> arguments.add("--exclude=" + pattern));
    arguments.add("--");
    arguments.addAll(paths);
    return arguments;
  }

  /** A spec that lists nothing warms everything, unless it copies another group's hot spots. */
  static List<String> pathsOf(WarmupJob.Spec spec) {
    return requireNonNullElse(
        spec.paths(),
        spec.pathsFrom() == null && spec.fromGroup() == null ? List.of("/") : List.of());
  }

  /** Returns the pod that warms the group. It has no list of paths yet. */
  PodSpecBuilder pod(int priority, List<String> moreFlags) {
    Container container =
        installation
            .pods()
            .container("warmup", arguments(priority, moreFlags))
            .withResources(Jobs.smallResources())
            .build();
    return VolumeAccess.podFor(container, fileSystem, installation);
  }

  /** Mounts the list of paths into the pod, if there is one. */
  static PodSpecBuilder withList(PodSpecBuilder pod, WarmupJob.@Nullable PathsFrom list) {
    if (list != null) {
      pod.addNewVolume()
          .withName(LIST)
          .withNewConfigMap()
          .withName(list.configMap())
          .addNewItem()
          .withKey(list.key())
          .withPath(LIST)
          .endItem()
          .endConfigMap()
          .endVolume()
          .editFirstContainer()
          .addToVolumeMounts(PodDefaults.mount(LIST, LIST_PATH))
          .endContainer();
    }
    return pod;
  }

  public Job job() {
    Job job =
        jobOf(
            installation,
            warmup,
            jobName(warmup, state.runs().number()),
            labels(warmup),
            withList(pod(warmup.getSpec().priority(), List.of()), warmup.getSpec().pathsFrom()));
    job.addOwnerReference(warmup).setController(true);
    return job;
  }

  /** Returns a Job in the WarmupJob's namespace that runs the pod to its end, and has no owner. */
  static Job jobOf(
      Installation installation,
      WarmupJob warmup,
      String name,
      Map<String, String> labels,
      PodSpecBuilder pod) {
    return jobOf(installation, warmup, name, labels, pod, podSettings(warmup, installation));
  }

  /** Returns a Job in the namespace of {@code neighbour}, with these settings for its pod. */
  static Job jobOf(
      Installation installation,
      HasMetadata neighbour,
      String name,
      Map<String, String> labels,
      PodSpecBuilder pod,
      @Nullable PodSettings settings) {
    // A failure of the command ends the Job, because the command has already retried.
    return Jobs.of(installation, neighbour, name, labels, pod, settings, 3, List.of(1, 2));
  }

  /** Returns the settings for the pods that run in the WarmupJob's own namespace. */
  static @Nullable PodSettings podSettings(WarmupJob warmup, Installation installation) {
    PodSettings own = warmup.getSpec().pod();
    return warmup.belongsToTenant() ? TenantJobModel.withCpuLimit(installation, own) : own;
  }
}
