package io.larder.operator;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.api.model.batch.v1.JobBuilder;
import io.larder.base.Hashing;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.PodDefaults;
import io.larder.crds.WarmupJob;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;

/** The Job that runs a WarmupJob. It only tells the members what to fetch, so it is small. */
record WarmupJobModel(WarmupJob warmup, FileSystem fileSystem, PodDefaults pods) {
  private static final int MAX_PREFIX_LENGTH = 48;

  /** Holds part of the UID, so that a new WarmupJob of the same name never takes the old result. */
  static String jobName(WarmupJob warmup) {
    String name = warmup.getMetadata().getName().replace('.', '-');
    return name.substring(0, Math.min(name.length(), MAX_PREFIX_LENGTH))
        + "-"
        + Hashing.shortName(warmup.getMetadata().getUid(), 3);
  }

  static Map<String, String> labels(WarmupJob warmup) {
    return Api.labels("warmup", "warmup-job", jobName(warmup));
  }

  Job job() {
    var arguments =
        new ArrayList<>(
            List.of(
                "warmup",
                SecretVolume.FLAG,
                "--cache-group=" + warmup.getSpec().cacheGroup(),
                "--concurrency=" + warmup.getSpec().concurrency(),
                "--progress-id=" + warmup.getMetadata().getUid(),
                "--"));
    arguments.addAll(warmup.getSpec().paths());
    Container container =
        pods.container("warmup", arguments)
            .addToVolumeMounts(SecretVolume.mount())
            .withNewResources()
            .addToRequests("cpu", new Quantity("100m"))
            .addToRequests("memory", new Quantity("128Mi"))
            .addToLimits("memory", new Quantity("1Gi"))
            .endResources()
            .build();
    Job job =
        new JobBuilder()
            .withNewMetadata()
            .withName(jobName(warmup))
            .withNamespace(warmup.getMetadata().getNamespace())
            .withLabels(labels(warmup))
            .endMetadata()
            .withNewSpec()
            .withBackoffLimit(3)
            // The command's own failures come after its own retries. A pod that is lost runs again.
            .withNewPodFailurePolicy()
            .addNewRule()
            .withAction("Ignore")
            .addNewOnPodCondition("True", "DisruptionTarget")
            .endRule()
            .addNewRule()
            .withAction("FailJob")
            .withNewOnExitCodes()
            .withOperator("In")
            .withValues(1, 2)
            .endOnExitCodes()
            .endRule()
            .endPodFailurePolicy()
            .withNewTemplate()
            .withNewMetadata()
            .withLabels(labels(warmup))
            .endMetadata()
            .withSpec(
                pods.pod(container)
                    .addToVolumes(SecretVolume.of(fileSystem))
                    .withRestartPolicy("Never")
                    .build())
            .endTemplate()
            .endSpec()
            .build();
    job.addOwnerReference(warmup).setController(true);
    return job;
  }
}
