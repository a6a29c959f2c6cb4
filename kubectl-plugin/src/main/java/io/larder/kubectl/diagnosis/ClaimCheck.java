package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.ClaimFacts;
import io.larder.kubectl.facts.EventLog;
import io.larder.kubectl.facts.Named;
import io.larder.kubectl.facts.SourceFacts;
import java.time.Duration;
import java.time.Instant;
import java.util.List;

/** Checks a claim and its class, and reads what the driver has said about it in events. */
final class ClaimCheck {
  /** A little more than the time after which the node plugin repeats the event of a full quota. */
  private static final Duration QUOTA_EVENT_PERIOD = Duration.ofMinutes(11);

  private ClaimCheck() {}

  static boolean waitsForScheduler(ClaimFacts facts) {
    return facts
            .claim()
            .claim()
            .found()
            .filter(
                claim ->
                    !claim
                        .getMetadata()
                        .getAnnotations()
                        .containsKey("volume.kubernetes.io/selected-node"))
            .isPresent()
        && facts
            .claim()
            .storageClass()
            .flatMap(Named::found)
            .map(StorageClass::getVolumeBindingMode)
            .or(() -> facts.events().latest().map(EventLog.Entry::reason))
            .filter("WaitForFirstConsumer"::equals)
            .isPresent();
  }

  static boolean isAbout(ClaimFacts facts, EventLog.Entry podEvent) {
    return facts
        .claim()
        .volumeName()
        .filter(name -> podEvent.message().contains('"' + name + '"'))
        .isPresent();
  }

  static List<Finding> of(ClaimFacts facts, Stage stage) {
    if (stage == Stage.ENDED) {
      return List.of();
    }
    return Conditions.ofObject(
        facts.claim().claim(),
        claim -> {
          if (claim.isMarkedForDeletion()) {
            return stage.rate(
                List.of(
                    NextSteps.problem(
                        facts.subject(),
                        "ClaimDeleted",
                        "it is being deleted, and so takes no new pod")),
                Stage.GATED,
                Stage.UNSCHEDULED,
                Stage.BINDING,
                Stage.MOUNTING);
          } else if (claim.getStatus() != null && "Lost".equals(claim.getStatus().getPhase())) {
            return List.of(
                NextSteps.problem(facts.subject(), "ClaimLost", "its PersistentVolume has gone"));
          } else if (facts.claim().isBound()) {
            return List.of(
                Finding.ok(
                    facts.subject(),
                    "it is bound" + facts.source().map(ClaimCheck::describe).orElse("")));
          } else if (stage != Stage.BINDING) {
            return List.of(Finding.ok(facts.subject(), "it will be bound once the pod has a node"));
          }
          return facts
              .claim()
              .storageClass()
              .map(named -> Conditions.ofObject(named, _ -> List.of()))
              .orElse(List.of());
        });
  }

  private static String describe(SourceFacts source) {
    return ", and shows "
        + source
            .dataset()
            .map(dataset -> "the Dataset " + dataset.name())
            .or(source::path)
            .orElse("all")
        + " of "
        + source.fileSystem().qualifiedName();
  }

  /** Says why an unbound claim is still so. */
  static List<Finding> ofProvisioning(ClaimFacts facts) {
    if (facts.claim().claim().found().isEmpty()) {
      return List.of();
    }
    return List.of(
        facts
            .events()
            .withReason("ProvisioningFailed")
            .latest()
            .map(event -> Messages.problem(facts.subject(), event.message(), event.reason()))
            .or(
                () ->
                    facts
                        .events()
                        .withReason("FailedBinding", "VolumeMismatch")
                        .latest()
                        .map(
                            event ->
                                NextSteps.problem(
                                    facts.subject(), "ClaimUnbound", event.message())))
            .orElseGet(
                () ->
                    NextSteps.problem(
                        facts.subject(),
                        facts.claim().isOurs() ? "Provisioning" : "ClaimUnbound",
                        "it is not bound yet")));
  }

  /** Repeats the kubelet's last failure to mount the claim. */
  static List<Finding> ofMounting(ClaimFacts facts, EventLog podEvents) {
    return podEvents
        .withReason("FailedMount")
        .where(event -> isAbout(facts, event))
        .latest()
        .stream()
        .map(event -> Messages.problem(facts.subject(), event.message(), "MountFailed"))
        .toList();
  }

  /** A quota counts as full while its event is due again, unless the claim has grown since. */
  static List<Finding> ofQuota(ClaimFacts facts, Instant now) {
    return facts
        .events()
        .since(now.minus(QUOTA_EVENT_PERIOD))
        .withReason("QuotaExceeded", "VolumeResizeSuccessful")
        .latest()
        .filter(EventLog.Entry::isWarning)
        .stream()
        .map(
            event ->
                Messages.withOwnStep(
                    facts.subject(),
                    event.reason(),
                    Duration.between(event.time(), now).abs().toSeconds()
                        + " s ago: "
                        + event.message()))
        .toList();
  }

  /** Repeats that a restored volume lacks the claim's directory. */
  static List<Finding> ofDirectory(ClaimFacts facts) {
    return facts.events().withReason("DirectoryLost").latest().stream()
        .map(event -> NextSteps.problem(facts.subject(), event.reason(), event.message()))
        .toList();
  }
}
