package io.larder.operator.dataset;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.backend.volume.seal.SealedImages;
import io.larder.config.Units;
import io.larder.crds.Dataset;
import io.larder.crds.PodTrouble;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Jobs;
import io.larder.sealed.ImageManifest;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * The state machine of a Dataset, all of which is stored in its status. Once an image is recorded,
 * the record never changes, so a Dataset has the same content for as long as it exists.
 *
 * @param source the directory that is sealed; null until a Job has been created
 * @param image null until the image is complete
 */
record DatasetState(
    String phase, ConditionSpec ready, @Nullable String source, @Nullable Image image) {
  private static final String PENDING = "Pending";
  private static final String SEALING = "Sealing";
  private static final String FAILED = "Failed";
  private static final String IMAGE_MISSING = "ImageMissing";

  /** What the status records of the image. */
  record Image(String path, long files, long bytes, String digest, String sealTime) {}

  static DatasetState of(Dataset dataset) {
    Dataset.Status status = dataset.getStatus();
    if (status == null) {
      return new DatasetState(
          PENDING,
          ConditionSpec.waiting("Starting", "the operator is looking at the volume"),
          null,
          null);
    }
    Condition ready = status.condition(ConditionSpec.READY).orElseThrow();
    return new DatasetState(
        status.phase(),
        new ConditionSpec(
            ConditionSpec.READY,
            status.is(ConditionSpec.READY),
            ready.getReason(),
            ready.getMessage(),
            false),
        status.source(),
        status.image() == null
            ? null
            : new Image(
                status.image(),
                requireNonNull(status.files()),
                requireNonNull(status.bytes()),
                requireNonNull(status.digest()),
                requireNonNull(status.sealTime())));
  }

  /** Returns whether the Dataset is still on its way to an image. */
  boolean isUnfinished() {
    return phase.equals(PENDING) || phase.equals(SEALING);
  }

  DatasetState pending(ConditionSpec cause) {
    return new DatasetState(PENDING, cause, source, image);
  }

  DatasetState withSource(String directory) {
    return new DatasetState(phase, ready, directory, image);
  }

  DatasetState found(SealedImages.Image found) {
    ImageManifest manifest = found.manifest();
    var seen =
        new Image(
            found.path(),
            manifest.files(),
            manifest.bytes(),
            manifest.digest(),
            manifest.sealedAt());
    if (image != null && !image.digest().equals(seen.digest())) {
      return lost("ImageReplaced", "'" + image.path() + "' is now an image with other content");
    }
    return new DatasetState(
        "Ready",
        ConditionSpec.ready("the image is " + seen.path()),
        manifest.source(),
        requireNonNullElse(image, seen));
  }

  /** Returns the state of a Dataset whose image should be at this path, and is not. */
  DatasetState missing(String path) {
    String message = "the volume has no immutable image '" + path + "'";
    return image == null
        ? pending(ConditionSpec.broken(IMAGE_MISSING, message))
        : lost(IMAGE_MISSING, message);
  }

  private DatasetState lost(String reason, String cause) {
    return new DatasetState(
        "Lost",
        ConditionSpec.broken(
            reason, cause + "; it is not sealed again, as its source may have changed"),
        source,
        image);
  }

  /** Returns the state of a Dataset that has this Job, with these pods, and no image yet. */
  DatasetState sealing(Job job, List<Pod> pods) {
    String name = job.getMetadata().getName();
    Optional<String> problem =
        PodTrouble.among(
            pods.stream()
                .sorted(
                    Comparator.comparing((Pod pod) -> pod.getMetadata().getCreationTimestamp())
                        .reversed())
                .toList());
    if (!Jobs.hasEnded(job)) {
      return new DatasetState(
          SEALING,
          problem
              .map(text -> ConditionSpec.broken("PodFailing", text + "; the Job keeps trying"))
              .orElse(ConditionSpec.waiting(SEALING, "the Job " + name + " is sealing it")),
          source,
          image);
    } else if (phase.equals(FAILED) && problem.isEmpty()) {
      // Kubernetes may have deleted the pod that gave the cause.
      return this;
    }
    String cause =
        Jobs.ended(job, Jobs.FAILED)
            .map(failed -> problem.orElse(failed.getMessage()))
            .orElse("the image was sealed, and has disappeared");
    return new DatasetState(
        FAILED,
        ConditionSpec.broken("JobFailed", cause + "; to try again, delete the Job " + name),
        source,
        image);
  }

  Dataset.Status status(long generation, List<Condition> conditions) {
    return image == null
        ? new Dataset.Status(
            generation, conditions, phase, source, null, null, null, null, null, null)
        : new Dataset.Status(
            generation,
            conditions,
            phase,
            source,
            image.path(),
            image.files(),
            image.bytes(),
            Units.formatSize(image.bytes()),
            image.digest(),
            image.sealTime());
  }
}
