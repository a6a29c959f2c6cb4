package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.crds.WarmupJob;
import java.time.Instant;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import java.util.function.Predicate;
import java.util.stream.Stream;

/**
 * The other WarmupJobs that a tenant has for the groups of the same owner.
 *
 * <p>They take turns, so a tenant has at most one Job in the owner's namespace. That Job also knows
 * exactly how much the others have pinned, because none of them can add to it meanwhile.
 */
record TenantSiblings(WarmupJob warmup, List<WarmupJob> others) {
  /** The reason with which a warm-up waits for its turn. */
  static final String WAITING = "WaitingForTurn";

  private static final Comparator<WarmupJob> BY_AGE =
      Comparator.<WarmupJob, String>comparing(job -> job.getMetadata().getCreationTimestamp())
          .thenComparing(job -> job.getMetadata().getName());

  private static final Comparator<WarmupJob> BY_TURN =
      Comparator.<WarmupJob>comparingInt(job -> -job.getSpec().priority()).thenComparing(BY_AGE);

  static TenantSiblings among(Stream<WarmupJob> all, WarmupJob warmup) {
    ObjectMeta own = warmup.getMetadata();
    return new TenantSiblings(
        warmup,
        all.filter(other -> other.getMetadata().getNamespace().equals(own.getNamespace()))
            .filter(other -> !other.getMetadata().getUid().equals(own.getUid()))
            .filter(other -> other.groupNamespace().equals(warmup.groupNamespace()))
            .sorted(BY_TURN)
            .toList());
  }

  /**
   * Returns the WarmupJob that has one of these Jobs, or whose pinned bytes are about to change.
   */
  Optional<WarmupJob> running(List<Job> jobs) {
    return others.stream()
        .filter(other -> isChanging(other) || jobs.stream().anyMatch(job -> isOf(job, other)))
        .findFirst();
  }

  private static boolean isChanging(WarmupJob other) {
    WarmupJob.GrantUsage usage = WarmupState.usageOf(other);
    if (usage.pinning() || usage.pinnedBytes() == 0) {
      return usage.pinning();
    }
    WarmupState state = WarmupState.of(other, Instant.EPOCH);
    return other.isMarkedForDeletion()
        || (!state.isActive() && state.deadline(other.getSpec()).isEmpty());
  }

  /** Returns whether the Job's WarmupJob has gone. */
  boolean isOrphan(Job job) {
    return !isOf(job, warmup) && others.stream().noneMatch(other -> isOf(job, other));
  }

  private static boolean isOf(Job job, WarmupJob warmup) {
    return job.getMetadata()
        .getLabels()
        .entrySet()
        .containsAll(WarmupJobModel.labels(warmup).entrySet());
  }

  /** Returns a warm-up that waits too, and has a higher priority or is the older of equals. */
  Optional<WarmupJob> ahead() {
    return others.stream()
        .filter(other -> !other.isMarkedForDeletion() && other.getStatus() != null)
        .filter(
            other ->
                other
                    .getStatus()
                    .condition(RunOutcome.COMPLETE)
                    .filter(complete -> WAITING.equals(complete.getReason()))
                    .isPresent())
        .filter(other -> BY_TURN.compare(other, warmup) < 0)
        .findFirst();
  }

  TenantSiblings filter(Predicate<WarmupJob> isKept) {
    return new TenantSiblings(warmup, others.stream().filter(isKept).toList());
  }

  TenantSiblings older() {
    return filter(other -> BY_AGE.compare(other, warmup) < 0);
  }

  long pinnedBytes() {
    return others.stream().mapToLong(other -> WarmupState.usageOf(other).pinnedBytes()).sum();
  }

  long pinCount() {
    return others.stream().filter(other -> WarmupState.usageOf(other).pinnedBytes() > 0).count();
  }
}
