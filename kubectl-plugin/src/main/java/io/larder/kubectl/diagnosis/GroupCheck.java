package io.larder.kubectl.diagnosis;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.client.readiness.Readiness;
import io.larder.crds.CacheGroup;
import io.larder.doctor.Finding;
import io.larder.kubectl.facts.GroupFacts;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Collectors;

/** Checks a CacheGroup. Its condition Healthy holds the first finding of {@code larder doctor}. */
final class GroupCheck {
  /** A condition that changed this soon after its resource was made is still its first. */
  private static final Duration FIRST_STATUS = Duration.ofSeconds(10);

  private GroupCheck() {}

  static boolean isUsable(GroupFacts facts) {
    return facts
        .group()
        .found()
        .map(CacheGroup::getStatus)
        .filter(status -> status.is(Conditions.READY))
        .isPresent();
  }

  static List<Finding> of(GroupFacts facts) {
    return Conditions.ofObject(
        facts.group(),
        group -> {
          String subject = facts.group().subject();
          CacheGroup.Status status = group.getStatus();
          if (status == null) {
            return List.of(Stage.asWarning(Conditions.unreconciled(subject)));
          }
          var findings = new ArrayList<Finding>();
          Conditions.withStatus(status, Conditions.READY, false)
              .ifPresent(ready -> findings.add(ofReadiness(facts, group, ready)));
          Conditions.withStatus(status, "Healthy", false)
              .filter(
                  healthy ->
                      findings.isEmpty()
                          || !healthy.getReason().matches("NoMembers|MembersLeftOut"))
              .ifPresent(
                  healthy ->
                      findings.add(
                          Messages.withOwnStep(
                              subject, healthy.getReason(), healthy.getMessage())));
          findings.addAll(Conditions.warnings(group));
          return Finding.orOk(
              findings,
              subject,
              status.members()
                  + " members are ready, with "
                  + status.used()
                  + " of "
                  + status.capacity()
                  + " used");
        });
  }

  private static Finding ofReadiness(GroupFacts facts, CacheGroup group, Condition ready) {
    String subject = facts.group().subject();
    String down =
        facts.members().stream()
            .filter(pod -> !Readiness.isPodReady(pod))
            .map(pod -> pod.getMetadata().getName())
            .limit(5)
            .collect(Collectors.joining(", "));
    String text = ready.getMessage() + (down.isEmpty() ? "" : "; not ready: " + down);
    return switch (ready.getReason()) {
      case "Updating", "Draining" -> NextSteps.warning(subject, ready.getReason(), text);
      case "MembersStarting" ->
          NextSteps.problem(
              subject, hasBeenReady(group, ready) ? "MemberAway" : ready.getReason(), text);
      default -> NextSteps.problem(subject, ready.getReason(), text);
    };
  }

  private static boolean hasBeenReady(CacheGroup group, Condition ready) {
    return ready.getLastTransitionTime() != null
        && Instant.parse(ready.getLastTransitionTime())
            .isAfter(Instant.parse(group.getMetadata().getCreationTimestamp()).plus(FIRST_STATUS));
  }
}
