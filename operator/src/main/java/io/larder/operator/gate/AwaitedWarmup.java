package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.Condition;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.CacheGroup;
import io.larder.crds.Permissions;
import io.larder.crds.WarmupGate;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.ResourceCaches;
import io.larder.operator.common.SharedFileSystems;
import java.util.List;
import java.util.Optional;

/**
 * The WarmupJob that a gate names, as far as the waiter's namespace may see it.
 *
 * @param refusal why the namespace may not wait for it, in which case there is no {@code job}
 */
record AwaitedWarmup(
    WarmupGate gate,
    Optional<WarmupJob> job,
    Optional<CacheGroup> group,
    Optional<String> refusal) {
  static AwaitedWarmup find(ResourceCaches caches, WarmupGate gate, String namespace) {
    var shared = new SharedFileSystems(caches, namespace);
    Optional<WarmupJob> job = caches.find(WarmupJob.class, gate.namespace(), gate.name());
    Optional<CacheGroup> group = job.flatMap(shared::groupOf);
    Optional<Permissions> permissions =
        group.flatMap(shared::fileSystemOf).map(found -> found.permissionsOf(namespace));
    if (gate.namespace().equals(namespace)) {
      // The group's state and nodes are not for a namespace that may not use it.
      boolean maySeeGroup =
          job.filter(WarmupJob::belongsToTenant).isEmpty()
              || permissions.filter(Permissions::mayUse).isPresent();
      return new AwaitedWarmup(gate, job, group.filter(_ -> maySeeGroup), Optional.empty());
    }
    try {
      shared.checkAnyOf(gate.namespace());
      if (job.filter(WarmupJob::belongsToTenant).isPresent()) {
        throw new LarderException(
            Reason.NOT_PERMITTED, "it warms a group that its namespace does not own");
      } else if (job.isPresent() && permissions.isEmpty()) {
        throw new LarderException(
            Reason.NO_SUCH_ENTRY, "its CacheGroup or its FileSystem does not exist");
      }
      permissions.ifPresent(Permissions::checkUse);
    } catch (LarderException e) {
      return new AwaitedWarmup(
          gate, Optional.empty(), Optional.empty(), Optional.of(e.getMessage()));
    }
    boolean maySeeAllFiles = permissions.filter(found -> found.mayRead("/")).isPresent();
    return new AwaitedWarmup(
        gate,
        maySeeAllFiles ? job : job.map(AwaitedWarmup::withoutDetails),
        group,
        Optional.empty());
  }

  /** Puts the refusal in the place of a message that says that the WarmupJob does not exist. */
  ConditionSpec explain(ConditionSpec decision) {
    return refusal
        .filter(_ -> decision.reason().equals(GateDecision.MISSING))
        .map(
            why ->
                ConditionSpec.broken(
                    "WarmupNotPermitted",
                    "cannot follow the WarmupJob '" + gate.reference() + "': " + why))
        .orElse(decision);
  }

  /** Returns a copy that has only the reasons of its conditions, whose messages may name files. */
  private static WarmupJob withoutDetails(WarmupJob job) {
    WarmupJob.Status status = job.getStatus();
    if (status == null) {
      return job;
    }
    String owner = job.getMetadata().getNamespace();
    List<Condition> conditions =
        status.conditions().stream()
            .map(
                condition ->
                    condition
                        .edit()
                        .withMessage(
                            "its reason is %s, and the namespace '%s' can see more"
                                .formatted(condition.getReason(), owner))
                        .build())
            .toList();
    var copy = new WarmupJob();
    copy.setMetadata(job.getMetadata());
    copy.setSpec(job.getSpec());
    copy.setStatus(
        new WarmupJob.Status(
            status.observedGeneration(),
            conditions,
            status.phase(),
            0,
            status.bytesTotal(),
            status.bytesDone(),
            status.progress(),
            "its data",
            0,
            null,
            List.of(),
            null,
            null,
            status.runs()));
    return copy;
  }
}
