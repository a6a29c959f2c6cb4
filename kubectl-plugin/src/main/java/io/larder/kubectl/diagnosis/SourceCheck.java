package io.larder.kubectl.diagnosis;

import io.larder.base.LarderException;
import io.larder.crds.Dataset;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.Named;
import io.larder.kubectl.facts.SourceFacts;
import java.util.List;

/** Checks that a namespace may mount what a volume shows, and that its Dataset is ready. */
final class SourceCheck {
  private SourceCheck() {}

  /** Whether a mount writes depends on its options too, so that is left to the driver's events. */
  static List<Finding> ofGrants(SourceFacts source, String namespace) {
    try {
      source
          .fileSystem()
          .found()
          .map(found -> found.permissionsOf(namespace))
          .ifPresent(
              permissions -> {
                permissions.checkUse();
                source
                    .dataset()
                    .ifPresentOrElse(
                        dataset -> permissions.checkDataset(dataset.name()),
                        () -> source.path().ifPresent(permissions::checkRead));
              });
      return List.of();
    } catch (LarderException e) {
      return List.of(NextSteps.problem("namespace " + namespace, "NotPermitted", e.getMessage()));
    }
  }

  static List<Finding> ofDataset(Named<Dataset> named) {
    return Conditions.ofObject(
        named,
        dataset ->
            Conditions.ofResource(dataset, "it is sealed").stream()
                .map(
                    found ->
                        found.level() == Finding.Level.PROBLEM && dataset.getStatus() != null
                            ? NextSteps.problem(
                                found.subject(),
                                "DatasetNotReady",
                                "it is " + dataset.getStatus().phase() + ": " + found.text())
                            : found)
                .toList());
  }
}
