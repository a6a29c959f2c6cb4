package io.larder.operator.warmup;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.PodSpecBuilder;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.Toleration;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.base.Hashing;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodDefaults;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.VolumeAccess;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/**
 * Builds the Jobs that warm one node, and that release its pin.
 *
 * <p>Their pods are ordinary users of the WarmupJob's claim, and ask its mount to fill its own
 * cache. So the data lands in the directory that the claim's later mounts will use, and the tenant
 * gains nothing that its own pods lack. The pods have no host path, and go through admission and
 * the scheduler in the tenant's namespace.
 */
record NodeJobModel(WarmupJob warmup, NodeState node, Installation installation) {
  /** The label that tells these Jobs and their pods from those of the group. */
  static final String NODE_LABEL = Api.GROUP + "/node-uid";

  /** A pod that has not started within this time is given up. */
  static final Duration START_TIMEOUT = Duration.ofMinutes(10);

  /** A node's pin outlasts two missed checks by this much. */
  private static final Duration LEASE_MARGIN = Duration.ofHours(1);

  private static final String CLAIM = "claim";
  private static final String MOUNT_POINT = "/data";

  static String jobName(WarmupJob warmup, int run) {
    return Jobs.baseName(warmup) + "-node-" + run;
  }

  static String progressId(WarmupJob warmup, int run) {
    return warmup.getMetadata().getUid() + "-node-" + run;
  }

  static String releaseJobName(WarmupJob warmup, NodeState node) {
    return Jobs.baseName(warmup) + "-unpin-" + Hashing.shortName(node.uid(), 4);
  }

  /**
   * Returns all tolerations of the pods: those of {@code nodes}, of {@code pod} and of the chart.
   */
  static List<Toleration> tolerations(WarmupJob warmup, Installation installation) {
    var anyNode = NodeState.of(new SelectedNodes.Selected("any", "any", null));
    return new NodeJobModel(warmup, anyNode, installation)
        .releaseJob()
        .getSpec()
        .getTemplate()
        .getSpec()
        .getTolerations();
  }

  /**
   * Returns how long a Job pins the data. It is a lease that each check renews, because only a pod
   * on the node can release the pin, and none can start once the claim is deleted or the node is
   * cordoned. A pin of weeks would then keep the node's cache full.
   */
  private Optional<Duration> lease(Instant now) {
    Duration longest =
        WarmupState.checkIntervalOf(warmup.getSpec()).multipliedBy(2).plus(LEASE_MARGIN);
    return Optional.ofNullable(node.pinnedUntil())
        .map(deadline -> Collections.min(List.of(Duration.between(now, deadline), longest)))
        .filter(Duration::isPositive);
  }

  /**
   * A mount cannot tell a WarmupJob's pod from the tenant's other pods, so it lets neither pin for
   * a namespace that has only grants.
   */
  static boolean mayPin(WarmupJob warmup, FileSystem fileSystem) {
    return fileSystem.permissionsOf(warmup.getMetadata().getNamespace()).isUnrestricted();
  }

  /** Returns the Job for the node's current run. */
  Job warmingJob(FileSystem fileSystem, Instant now) {
    int run = requireNonNull(node.run());
    // A tenant's pod has no Secret, and so cannot post its progress.
    var arguments = new ArrayList<>(List.of("--concurrency=" + warmup.getSpec().concurrency()));
    if (!warmup.belongsToTenant()) {
      arguments.addAll(List.of(VolumeAccess.FLAG, "--progress-id=" + progressId(warmup, run)));
    }
    lease(now)
        .filter(_ -> mayPin(warmup, fileSystem))
        .ifPresent(time -> arguments.add("--pin=" + time.toMillis() + "ms"));
    arguments.addAll(
        WarmupJobModel.dataArguments(warmup.getSpec(), WarmupJobModel.pathsOf(warmup.getSpec())));
    Container container = container(arguments);
    PodSpecBuilder pod =
        warmup.belongsToTenant()
            ? installation.pods().pod(container)
            : VolumeAccess.podFor(container, fileSystem, installation);
    Job job = job(jobName(warmup, run), WarmupJobModel.withList(pod, warmup.getSpec().pathsFrom()));
    job.addOwnerReference(warmup).setController(true);
    return job;
  }

  /**
   * Returns the Job that releases the node's pin. It has no owner, so that the deletion of the
   * WarmupJob need not wait for it, and Kubernetes deletes it when it ends or times out.
   */
  Job releaseJob() {
    Job job =
        job(
            releaseJobName(warmup, node),
            installation.pods().pod(container(List.of("--pin=0", "/"))));
    job.getSpec().setActiveDeadlineSeconds(START_TIMEOUT.toSeconds());
    job.getSpec().setTtlSecondsAfterFinished(0);
    return job;
  }

  /**
   * Like a mount pod, it requests nothing, so that it fits on a node that workloads have filled.
   */
  private Container container(List<String> moreArguments) {
    var arguments =
        new ArrayList<>(
            List.of(
                "warmup",
                "--local",
                "--mount-point=" + MOUNT_POINT,
                "--pin-name=" + warmup.getMetadata().getUid()));
    arguments.addAll(moreArguments);
    return installation
        .pods()
        .container("warmup", arguments)
        .addToVolumeMounts(PodDefaults.mount(CLAIM, MOUNT_POINT))
        .withNewResources()
        .addToRequests("cpu", new Quantity("0"))
        .addToRequests("memory", new Quantity("0"))
        .addToLimits("memory", new Quantity("1Gi"))
        .endResources()
        .build();
  }

  /** The node is chosen by affinity, because {@code nodeName} would bypass its taints. */
  private Job job(String name, PodSpecBuilder pod) {
    WarmupJob.Spec spec = warmup.getSpec();
    pod.addNewVolume()
        .withName(CLAIM)
        .withNewPersistentVolumeClaim(spec.claim(), /* readOnly= */ true)
        .endVolume()
        .withTolerations(
            Optional.ofNullable(spec.nodes()).map(WarmupJob.Nodes::tolerations).orElse(List.of()))
        .withNewAffinity()
        .withNewNodeAffinity()
        .withNewRequiredDuringSchedulingIgnoredDuringExecution()
        .addNewNodeSelectorTerm()
        .withMatchFields(new NodeSelectorRequirement("metadata.name", "In", List.of(node.name())))
        .endNodeSelectorTerm()
        .endRequiredDuringSchedulingIgnoredDuringExecution()
        .endNodeAffinity()
        .endAffinity();
    Map<String, String> labels = new HashMap<>(WarmupJobModel.labels(warmup));
    labels.put(NODE_LABEL, node.uid());
    Job job = WarmupJobModel.jobOf(installation, warmup, name, labels, pod);
    // The pod talks to the mount's server, which it could not reach through an EROFS mount.
    job.getSpec()
        .getTemplate()
        .getMetadata()
        .getAnnotations()
        .put(Api.KERNEL_MOUNT_ANNOTATION, "false");
    return job;
  }
}
