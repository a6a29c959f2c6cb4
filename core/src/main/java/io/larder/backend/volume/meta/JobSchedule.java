package io.larder.backend.volume.meta;

import java.time.Duration;
import java.time.Instant;
import java.util.Optional;
import java.util.function.LongFunction;

/**
 * Records when each periodic job last ran, so that only one client of a volume runs it in each
 * period. JuiceFS clients use the same records. A client takes its turn with {@link
 * MetaWriter#claimJob}.
 */
public interface JobSchedule {
  /** The jobs that the clients of a volume share. */
  enum Job {
    EXPIRE_TRASH,
    FREE_DELETED_FILES,
    DELETE_FREED_SLICES,
    BACKUP
  }

  /**
   * When a client last claimed a job.
   *
   * @param time empty if the job has never run, or if the stored time is malformed
   * @param version the engine's own token, which it compares when the job is claimed
   */
  record LastRun(Job job, Optional<Instant> time, String version) {}

  LastRun lastRun(Job job);

  /** Whether all clients are to skip backups for now, because one has failed. */
  boolean areBackupsSuspended();

  /**
   * Counts a failed backup, and suspends the backups of all clients.
   *
   * @param pause gives the length of the suspension for the number of consecutive failures
   */
  void recordBackupFailure(LongFunction<Duration> pause);

  /** Resets the number of consecutive failures. */
  void recordBackupSuccess();

  /** Returns the record of the restore with this id, or an empty string if there is none. */
  String restoreRecord(String id);
}
