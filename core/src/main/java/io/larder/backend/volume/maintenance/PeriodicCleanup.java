package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.VolumeTree;
import io.larder.backend.volume.meta.JobSchedule;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import java.time.Duration;
import java.time.Instant;
import java.time.format.DateTimeParseException;
import java.util.ArrayDeque;
import java.util.Collections;
import java.util.List;
import java.util.OptionalLong;
import java.util.Set;

/**
 * Runs the hourly jobs that expire the trash, free deleted files and delete unreferenced slices.
 * One client of the volume, Larder or JuiceFS, runs each job in each hour; see {@link JobSchedule}.
 * The jobs stream their work, and can be interrupted and restarted at any point.
 */
public final class PeriodicCleanup {

  private static final int HEARTBEATS_PER_CHECK = 5;

  private static final Duration PERIOD = Duration.ofHours(1);

  /**
   * Extra time in the trash, because a directory fills for an hour after the time in its name, and
   * clocks differ.
   */
  private static final Duration TRASH_MARGIN = Duration.ofHours(2);

  private final Environment env;
  private final Volume volume;
  private final Session session;
  private final MetaEngine engine;

  public PeriodicCleanup(Environment env, Volume volume, Session session) {
    this.env = env;
    this.volume = volume;
    this.session = session;
    this.engine = volume.engine();
  }

  /**
   * Calls {@link #runDue} from a process that has no session, so that a volume with only read-only
   * mounts is cleaned up too. It begins a session only if there may be work and no other client has
   * done it recently.
   */
  public static void runWithoutMount(Environment env, Volume volume, String name) {
    MetaEngine engine = volume.failFastEngine();
    if (!engine.scanner().hasCleanupWork()
        || volume.settings().readOnlyBecause().isPresent()
        || !isDue(engine.jobs().lastRun(JobSchedule.Job.EXPIRE_TRASH), engine.time())) {
      return;
    }
    var blocks = BlockStore.forDeletion(env, volume);
    try (var session =
        new Session(env, volume, OptionalLong.empty(), name, Options.NONE, blocks::delete)) {
      try {
        new PeriodicCleanup(env, volume, session).runDue();
        var _ = session.awaitFreed(PERIOD);
      } finally {
        session.end();
      }
    } catch (LarderException e) {
      // A user who may only read leaves the cleanup to other clients.
      if (e.reason() != Reason.METADATA_DENIED) {
        throw e;
      }
    }
  }

  /** Returns how often to check whether a job is due. */
  public static Duration checkPeriod(Options options) {
    return options.get(Settings.HEARTBEAT).multipliedBy(HEARTBEATS_PER_CHECK);
  }

  /** Runs each job that no client has run recently. */
  public void runDue() {
    Instant now = now();
    if (claim(JobSchedule.Job.EXPIRE_TRASH, now)) {
      expireTrash();
    }
    if (claim(JobSchedule.Job.FREE_DELETED_FILES, now)) {
      freeDeletedFiles(now.minus(PERIOD));
    }
    if (session.deleter().isEnabled()
        && (claim(JobSchedule.Job.DELETE_FREED_SLICES, now)
            || session.deleter().takeMissedDeletions())) {
      deleteFreedSlices();
    }
  }

  /**
   * Returns the earlier of our clock and the engine's, so that a fast clock deletes nothing too
   * early.
   */
  private Instant now() {
    return Collections.min(List.of(env.now(), engine.time()));
  }

  private boolean claim(JobSchedule.Job job, Instant now) {
    JobSchedule.LastRun last = engine.jobs().lastRun(job);
    return isDue(last, now) && session.writer().claimJob(last, now);
  }

  private static boolean isDue(JobSchedule.LastRun last, Instant now) {
    long lastSecond = last.time().orElse(Instant.EPOCH).getEpochSecond();
    return now.getEpochSecond() - lastSecond >= PERIOD.toSeconds() * 9 / 10;
  }

  /**
   * Removes the trash entries and the delayed slices that are older than the volume's {@code
   * trash-days}.
   */
  public void expireTrash() {
    Instant cutoff = now().minus(Duration.ofDays(volume.settings().trashDays()));
    volume
        .metadata()
        .forEachPage(
            VolumeTree.TRASH,
            hours ->
                hours.stream()
                    .filter(hour -> beganBefore(hour.name(), cutoff.minus(TRASH_MARGIN)))
                    .forEach(this::removeTree));
    engine
        .scanner()
        .forEachDelayedSlices(
            delayed -> {
              if (delayed.removedEpochSecond().orElse(Long.MAX_VALUE) < cutoff.getEpochSecond()) {
                session.data().freeDelayed(delayed.id());
              }
            });
  }

  private static boolean beganBefore(Name hour, Instant cutoff) {
    try {
      return VolumeTree.TRASH_HOUR.parse(hour.toString(), Instant::from).isBefore(cutoff);
    } catch (DateTimeParseException e) {
      return false;
    }
  }

  /**
   * Removes a tree from the trash. It does not recurse, because a tree that was reassembled there
   * may be deep.
   */
  private void removeTree(MetaReader.Child top) {
    record Visit(long parent, MetaReader.Child directory, boolean isEmptied) {}
    var visits = new ArrayDeque<>(List.of(new Visit(VolumeTree.TRASH, top, !isDirectory(top))));
    while (!visits.isEmpty()) {
      Visit visit = visits.pop();
      long inode = visit.directory().inode();
      if (visit.isEmptied()) {
        remove(visit.parent(), visit.directory());
        continue;
      }
      visits.push(new Visit(visit.parent(), visit.directory(), true));
      volume
          .metadata()
          .forEachPage(
              inode,
              page ->
                  page.forEach(
                      child -> {
                        if (isDirectory(child) && volume.metadata().hasEntries(child.inode())) {
                          visits.push(new Visit(inode, child, false));
                        } else {
                          remove(inode, child);
                        }
                      }));
    }
  }

  private static boolean isDirectory(MetaReader.Child child) {
    return child.typeNumber() == InodeRecord.numberOf(FileType.DIRECTORY);
  }

  private void remove(long directory, MetaReader.Child child) {
    try {
      session.removeAndDiscard(directory, child.name(), isDirectory(child));
    } catch (LarderException e) {
      // These are expected if somebody restored or removed the entry meanwhile, or made it
      // immutable.
      if (!Set.of(Reason.NO_SUCH_NAME, Reason.NO_SUCH_ENTRY, Reason.NOT_EMPTY, Reason.NOT_PERMITTED)
          .contains(e.reason())) {
        throw e;
      }
    }
  }

  /** Frees the chunks of deleted files whose client did not get that far. */
  public void freeDeletedFiles(Instant deletedBefore) {
    session.data().freeDeletedFiles(deletedBefore);
  }

  /** Deletes the slices that nothing refers to. */
  public void deleteFreedSlices() {
    engine
        .scanner()
        .forEachReferenceCount(
            (slice, references) -> {
              if (references <= 0) {
                session
                    .deleter()
                    .deleteBlocking(slice, () -> session.data().forget(List.of(slice), true));
              } else if (references == 1) {
                session.data().forget(List.of(slice), false);
              }
            });
  }
}
