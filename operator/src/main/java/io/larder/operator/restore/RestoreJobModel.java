package io.larder.operator.restore;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.base.Hashing;
import io.larder.base.Json;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.Restore;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.VolumeAccess;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;

/**
 * Builds the Job of a Restore.
 *
 * @param backup the name of the chosen backup
 * @param command the subcommand of {@code larder}
 * @param arguments what follows the flags that all Restores share
 * @param usesDirectory whether the volume keeps its blocks in a directory of the node
 */
record RestoreJobModel(
    String backup, List<String> command, List<String> arguments, boolean usesDirectory) {
  static final String COMPONENT = "restore";

  /**
   * Kubernetes pauses for 10 s before the first retry and doubles that, so these span 10 minutes.
   */
  private static final int RETRIES = 6;

  /**
   * Any other failure is retried, because a restore continues or starts again where it was stopped.
   */
  private static final int USAGE_ERROR = 2;

  static String jobName(Restore restore) {
    return Jobs.baseName(restore) + "-restore";
  }

  static Map<String, String> labels(Restore restore) {
    return Api.labels(COMPONENT, "restore", Jobs.baseName(restore));
  }

  /**
   * Returns the id under which the volume records the restore. It has no UID, so that a Restore
   * that a GitOps tool deletes and creates again is recognized, and replaces no files a second
   * time.
   */
  static String id(Restore restore) {
    Restore.Spec spec = restore.getSpec();
    String what =
        Json.write(
            Arrays.asList(
                spec.fileSystem(),
                spec.backup(),
                spec.time(),
                spec.claim(),
                spec.path(),
                spec.replace()));
    return restore.getMetadata().getNamespace()
        + "/"
        + restore.getMetadata().getName()
        + "/"
        + Hashing.shortName(what, 8);
  }

  Job job(Restore restore, FileSystem fileSystem, Installation installation) {
    var words = new ArrayList<>(command);
    words.addAll(List.of(VolumeAccess.FLAG, "--backup=" + backup, "--restore-id=" + id(restore)));
    words.addAll(arguments);
    Container container =
        installation
            .pods()
            .container(COMPONENT, words)
            .withNewResources()
            .addToRequests("cpu", new Quantity("100m"))
            .addToRequests("memory", new Quantity("256Mi"))
            .addToLimits("memory", new Quantity("2Gi"))
            .endResources()
            .build();
    Job job =
        Jobs.of(
            installation,
            restore,
            jobName(restore),
            labels(restore),
            VolumeAccess.podFor(container, fileSystem, installation, usesDirectory),
            restore.getSpec().pod(),
            RETRIES,
            List.of(USAGE_ERROR));
    job.addOwnerReference(restore).setController(true);
    return job;
  }
}
