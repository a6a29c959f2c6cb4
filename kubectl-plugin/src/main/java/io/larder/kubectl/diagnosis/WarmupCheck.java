package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Condition;
import io.larder.config.Units;
import io.larder.crds.WarmupJob;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.Named;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.stream.Stream;

/** Checks a WarmupJob. */
final class WarmupCheck {
  /** A WarmupJob in these states is doing as it was asked, though it keeps a gate closed. */
  private static final Set<String> IN_ORDER =
      Set.of("WarmupRunning", "WarmupQueued", "WarmupSuspended");

  private WarmupCheck() {}

  /** Checks it for its own sake. */
  static List<Finding> of(WarmupJob job) {
    return asGate(job).stream()
        .map(
            found ->
                IN_ORDER.contains(found.cause())
                    ? Finding.ok(found.subject(), found.text())
                    : found)
        .toList();
  }

  /** Checks it for a pod that waits, to which anything but its completion is a problem. */
  static List<Finding> asGate(WarmupJob job) {
    String subject = Named.of(job).subject();
    WarmupJob.Status status = job.getStatus();
    if (status == null) {
      return List.of(Conditions.unreconciled(subject));
    }
    Finding state =
        Stream.of("Resident", "Complete", "NodesReady")
            .flatMap(type -> Conditions.withStatus(status, type, false).stream())
            .findFirst()
            .map(
                unmet ->
                    NextSteps.problem(
                        subject, causeOf(status, unmet), unmet.getMessage() + pace(job)))
            .orElseGet(() -> Finding.ok(subject, "it is complete"));
    return Stream.concat(Stream.of(state), Conditions.warnings(job).stream()).toList();
  }

  private static String causeOf(WarmupJob.Status status, Condition unmet) {
    if (status.is("Failed")) {
      return "WarmupFailed";
    }
    return switch (unmet.getReason()) {
      case "Suspended", "Queued" -> "Warmup" + unmet.getReason();
      case "Running", "Starting", "WarmingNodes", "Repairing" -> "WarmupRunning";
      default -> unmet.getReason();
    };
  }

  private static String pace(WarmupJob job) {
    WarmupJob.Status status = job.getStatus();
    if (!"Warming".equals(status.phase())) {
      return "";
    }
    return ", at "
        + Units.formatSize(status.bytesPerSecond())
        + "/s"
        + (status.secondsLeft() == null
            ? ""
            : ", with about "
                + Units.formatTime(Duration.ofSeconds(status.secondsLeft()))
                + " to go")
        + (job.getSpec().downloadLimit() == 0
            ? ""
            : "; its downloadLimit is " + job.getSpec().downloadLimit() + " Mbit/s");
  }
}
