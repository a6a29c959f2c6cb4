package io.larder.operator.restore;

import io.fabric8.kubernetes.api.model.Condition;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.larder.backend.volume.dump.RestoreRecord;
import io.larder.crds.PodTrouble;
import io.larder.crds.Restore;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Jobs;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.List;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * What a Restore's status says. The phases Completed and Failed are final, so a Restore that stays
 * in a repository does nothing when Redis is lost later.
 *
 * @param backup null until one has been chosen
 * @param done null unless the phase is Completed
 */
record RestoreState(
    String phase, ConditionSpec ready, @Nullable String backup, RestoreProbe.@Nullable Done done) {
  static final String PENDING = "Pending";
  static final String RUNNING = "Running";
  private static final String COMPLETED = "Completed";
  private static final String FAILED = "Failed";
  private static final int MAX_LISTED = 100;

  static String phaseOf(Restore restore) {
    return restore.getStatus() == null ? PENDING : restore.getStatus().phase();
  }

  static boolean hasEnded(Restore restore) {
    return List.of(COMPLETED, FAILED).contains(phaseOf(restore));
  }

  private static @Nullable String backupOf(Restore restore) {
    return restore.getStatus() == null ? null : restore.getStatus().backup();
  }

  /** The Restore stays in its phase, and shows why it cannot go on. */
  static RestoreState waiting(Restore restore, ConditionSpec cause) {
    return new RestoreState(phaseOf(restore), cause, backupOf(restore), null);
  }

  static RestoreState failed(Restore restore, String reason, String message) {
    return new RestoreState(FAILED, ConditionSpec.broken(reason, message), backupOf(restore), null);
  }

  static RestoreState started(Job job, @Nullable String backup) {
    return new RestoreState(
        RUNNING,
        ConditionSpec.waiting(
            RUNNING, "the Job " + job.getMetadata().getName() + " is restoring it"),
        backup,
        null);
  }

  /** Returns the state of a Restore whose Job, which has these pods, has not done its work. */
  static RestoreState unfinished(Restore restore, Job job, List<Pod> pods) {
    Optional<String> problem =
        PodTrouble.among(
            pods.stream()
                .sorted(
                    Comparator.comparing((Pod pod) -> pod.getMetadata().getCreationTimestamp())
                        .reversed())
                .toList());
    if (Jobs.hasEnded(job)) {
      String cause =
          Jobs.ended(job, Jobs.FAILED)
              .map(failed -> problem.orElse(failed.getMessage()))
              .orElse("Redis has lost what the Job restored");
      return failed(
          restore, "JobFailed", cause + "; to try again, delete the Restore and create it again");
    }
    return problem
        .map(
            text ->
                new RestoreState(
                    RUNNING,
                    ConditionSpec.broken("PodFailing", text + "; the Job keeps trying"),
                    backupOf(restore),
                    null))
        .orElseGet(() -> started(job, backupOf(restore)));
  }

  /** {@code isRepeat} says that an earlier Restore of the same name and spec has done the work. */
  static RestoreState completed(Restore restore, RestoreProbe.Done done, boolean isRepeat) {
    RestoreRecord record = done.record();
    var message =
        new StringBuilder(
            restore.restoresWholeVolume()
                ? "the volume was restored"
                : "the files were restored into " + record.destination());
    message.append(" from ").append(record.backup());
    if (isRepeat) {
      message
          .append(" by an earlier Restore of this name at ")
          .append(record.time())
          .append("; to restore again, use another name");
    } else if (restore.restoresWholeVolume()) {
      message.append("; restart the pods that were using it");
    }
    record.outcome().notes().forEach(note -> message.append("; ").append(note));
    if (record.phase() == RestoreRecord.Phase.LOADED) {
      message.append(
          "; run 'larder fsck', because the Job ended before it had checked the files' blocks");
    }
    if (!done.claims().orphaned().isEmpty()) {
      message.append("; status.orphanedDirectories has those of claims that were deleted since");
    }
    return new RestoreState(
        COMPLETED,
        new ConditionSpec(ConditionSpec.READY, true, COMPLETED, message.toString(), false),
        record.backup(),
        done);
  }

  List<ConditionSpec> conditions() {
    if (done == null) {
      return List.of(ready);
    }
    var losses = new ArrayList<String>();
    long damaged = done.record().outcome().damagedFiles();
    if (damaged > 0) {
      losses.add(
          "files whose data is not in the bucket as it was: "
              + damaged
              + ", which status.damage names");
    }
    if (!done.claims().lost().isEmpty()) {
      losses.add(
          "claims that are newer than the backup: "
              + done.claims().lost().size()
              + ", which status.lostClaims names; delete them and create them again");
    }
    return losses.isEmpty()
        ? List.of(ready)
        : List.of(
            ready,
            new ConditionSpec(
                "Incomplete",
                true,
                damaged > 0 ? "FilesDamaged" : "ClaimsLost",
                String.join("; ", losses),
                true));
  }

  Restore.Status status(long generation, List<Condition> conditions) {
    if (done == null) {
      return new Restore.Status(
          generation,
          conditions,
          phase,
          backup,
          null,
          null,
          null,
          null,
          null,
          null,
          null,
          null,
          null);
    }
    RestoreRecord.Outcome outcome = done.record().outcome();
    return new Restore.Status(
        generation,
        conditions,
        phase,
        backup,
        done.record().destination(),
        outcome.inodes(),
        outcome.bytes(),
        outcome.damagedFiles(),
        listed(outcome.damage()),
        listed(done.claims().lostNames()),
        listed(done.claims().expanded()),
        listed(done.claims().orphaned()),
        done.record().time());
  }

  private static @Nullable List<String> listed(List<String> all) {
    return all.isEmpty() ? null : all.subList(0, Math.min(all.size(), MAX_LISTED));
  }
}
