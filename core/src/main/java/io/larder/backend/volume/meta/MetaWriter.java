package io.larder.backend.volume.meta;

import io.larder.backend.volume.format.VolumeSettings;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.RequestId;
import java.time.Duration;
import java.time.Instant;
import java.util.function.Consumer;
import java.util.function.LongSupplier;
import java.util.function.Supplier;
import java.util.function.UnaryOperator;

/**
 * Changes a volume on behalf of one session. The changes are grouped by subject into {@link
 * TreeWriter}, {@link DataWriter}, {@link LockWriter} and {@link SessionWriter}.
 *
 * <p>Every change is atomic, and checks and updates the volume's counters, directory statistics and
 * quotas in the same step. A change that is refused writes nothing.
 *
 * <p>Every change is also applied exactly once. Its {@link RequestId} names a slot and a sequence
 * number. A slot carries one request at a time, and the engine stores the slot's last number and
 * result together with the change, so a repeated request gets that result again. A mount keeps its
 * sequence numbers in shared memory, so this covers a crash of the server as well as a lost reply.
 * A caller that passes no id gets one from the writer, which covers only the retries within the
 * call.
 */
public interface MetaWriter {
  /**
   * What all changes of one writer have in common.
   *
   * @param settings supplies the current limits and switches for each change
   * @param generation changes fail with {@code WRONG_VOLUME} once the volume has another generation
   * @param session the session's id, or 0 for a writer that holds no locks and unlinks no files
   * @param lease how long the session lasts after each renewal
   */
  record Context(
      Supplier<VolumeSettings> settings, String generation, long session, Duration lease) {}

  /**
   * After each change of names, the listener receives the new attributes of the parent directories.
   */
  TreeWriter tree(Consumer<Attributes> directoryListener);

  default TreeWriter tree() {
    return tree(_ -> {});
  }

  DataWriter data(DataWriter.CommitListener listener);

  ImageWriter images();

  /**
   * Begins a copy into {@code top}, a new directory. With {@code isImmutable}, every node of the
   * copy gets the immutable flag.
   */
  CopyWriter copyInto(long top, boolean isImmutable, LongSupplier inodes);

  LockWriter locks();

  /** {@code data} discards the unlinked files of the sessions that are ended. */
  SessionWriter sessions(DataWriter data);

  /**
   * Replaces the settings. If another client changes them meanwhile, the update is applied again.
   */
  void updateSettings(UnaryOperator<VolumeSettings> update);

  /**
   * Records that this client runs a periodic job now. Returns false if another client has claimed
   * the job since {@code last} was read.
   */
  boolean claimJob(JobSchedule.LastRun last, Instant now);

  /** Undoes a {@link #claimJob} that had the same arguments, so that the job is due again. */
  void releaseJob(JobSchedule.LastRun last, Instant claimedAt);

  /**
   * Replaces the record of a restore, and returns false if it is not the expected one. An empty
   * text stands for no record.
   */
  boolean replaceRestoreRecord(String id, String expected, String text);
}
