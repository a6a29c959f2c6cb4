package io.larder.operator.dataset;

import static java.util.Objects.requireNonNullElseGet;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.Quantity;
import io.fabric8.kubernetes.api.model.ResourceRequirements;
import io.fabric8.kubernetes.api.model.ResourceRequirementsBuilder;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.crds.Api;
import io.larder.crds.Dataset;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.VolumeAccess;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;

/**
 * Builds the Job that seals a Dataset.
 *
 * @param source the directory to seal, as a normalized absolute path, so that the command can take
 *     it neither for a flag nor for a URL
 * @param baseImage the path of the base's image, if there is a base
 */
record SealJobModel(
    Dataset dataset,
    String source,
    @Nullable String baseImage,
    FileSystem fileSystem,
    Installation installation) {
  static final String COMPONENT = "seal";

  /**
   * Kubernetes pauses for 10 s before the first retry and doubles that, so these span 10 minutes.
   */
  private static final int RETRIES = 6;

  /** Any other failure is retried, because a seal resumes and a changing source may settle. */
  private static final int USAGE_ERROR = 2;

  /** The path contains the UID, so whatever lies there was sealed for this very Dataset. */
  static String imagePath(Dataset dataset) {
    return "/"
        + Dataset.RESERVED_DIRECTORY
        + "/datasets/"
        + dataset.getMetadata().getName()
        + "-"
        + dataset.getMetadata().getUid();
  }

  static String jobName(Dataset dataset) {
    return Jobs.baseName(dataset) + "-seal";
  }

  static Map<String, String> labels(Dataset dataset) {
    return Api.labels(COMPONENT, "dataset", Jobs.baseName(dataset));
  }

  Job job() {
    // A pod could plant a link in the source's path after the operator has checked it.
    var arguments = new ArrayList<>(List.of("seal", VolumeAccess.FLAG, "--no-follow"));
    if (baseImage != null) {
      arguments.add("--base=" + baseImage);
    }
    arguments.addAll(List.of("--", source, imagePath(dataset)));
    Container container =
        installation
            .pods()
            .container("seal", arguments)
            .withResources(
                requireNonNullElseGet(
                    dataset.getSpec().resources(), SealJobModel::defaultResources))
            .build();
    Job job =
        Jobs.of(
            installation,
            dataset,
            jobName(dataset),
            labels(dataset),
            VolumeAccess.podFor(container, fileSystem, installation),
            dataset.getSpec().podSettings(),
            RETRIES,
            List.of(USAGE_ERROR));
    job.addOwnerReference(dataset).setController(true);
    return job;
  }

  private static ResourceRequirements defaultResources() {
    return new ResourceRequirementsBuilder()
        .addToRequests("cpu", new Quantity("100m"))
        .addToRequests("memory", new Quantity("512Mi"))
        .addToLimits("memory", new Quantity("2Gi"))
        .build();
  }
}
