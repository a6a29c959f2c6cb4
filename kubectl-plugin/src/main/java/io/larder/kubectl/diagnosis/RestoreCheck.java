package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Condition;
import io.larder.crds.Restore;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.Named;
import java.util.List;
import java.util.Optional;

/** Checks a Restore. */
final class RestoreCheck {
  private RestoreCheck() {}

  private static String phaseOf(Restore restore) {
    return restore.getStatus() == null ? "Pending" : restore.getStatus().phase();
  }

  private static Optional<Condition> unready(Restore restore) {
    return Conditions.withStatus(restore.getStatus(), Conditions.READY, false);
  }

  private static String describe(Restore restore) {
    return "it is "
        + phaseOf(restore)
        + unready(restore).map(ready -> ": " + ready.getMessage()).orElse("");
  }

  static Finding of(Restore restore) {
    String subject = Named.of(restore).subject();
    if (phaseOf(restore).equals("Failed")) {
      return NextSteps.problem(subject, "RestoreFailed", describe(restore));
    }
    return Conditions.withStatus(restore.getStatus(), "Incomplete", true)
        .map(incomplete -> NextSteps.warning(subject, "RestoreIncomplete", incomplete.getMessage()))
        .or(
            () ->
                unready(restore)
                    .filter(
                        ready -> !ready.getReason().matches("Running|Restoring|Starting|Queued"))
                    .map(ready -> Conditions.problem(subject, ready)))
        .orElseGet(() -> Finding.ok(subject, describe(restore)));
  }

  /** Reports the Restores that are to bring back a volume that Redis has lost. */
  static List<Finding> ofLostVolume(List<Restore> restores) {
    return restores.stream()
        .filter(
            restore -> restore.restoresWholeVolume() && phaseOf(restore).matches("Pending|Running"))
        .map(
            restore ->
                of(restore).level() == Finding.Level.OK
                    ? NextSteps.problem(Named.of(restore).subject(), "Restoring", describe(restore))
                    : of(restore))
        .toList();
  }
}
