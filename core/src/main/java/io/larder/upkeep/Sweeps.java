package io.larder.upkeep;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.change.Changes;
import io.larder.inode.FileType;
import io.larder.inode.Name;
import io.larder.meta.InodeRecord;
import io.larder.meta.Metadata;
import io.larder.meta.Redis;
import io.larder.meta.Reply;
import io.larder.meta.SliceRef;
import io.larder.volume.Volume;
import java.time.Duration;
import java.time.Instant;
import java.time.format.DateTimeParseException;
import java.util.Collections;
import java.util.List;
import java.util.Set;
import redis.clients.jedis.Protocol.Command;

/**
 * The jobs that one client of a volume does every hour, shared with JuiceFS clients through the
 * keys that hold each job's last time. All of them stream, and can stop and start anywhere.
 */
public final class Sweeps {
  private static final Duration PERIOD = Duration.ofHours(1);

  /** An hour's directory fills during that hour, and clocks differ. */
  private static final Duration TRASH_MARGIN = Duration.ofHours(2);

  private final Environment env;
  private final Volume volume;
  private final Session session;
  private final Redis redis;

  public Sweeps(Environment env, Volume volume, Session session) {
    this.env = env;
    this.volume = volume;
    this.session = session;
    this.redis = volume.patientRedis();
  }

  /** Does each job that no client has done lately. */
  public void runDue() {
    Instant now = now();
    if (claim("lastCleanupTrash", now)) {
      expireTrash();
    }
    if (claim("lastCleanupFiles", now)) {
      freeDeletedFiles(now.minus(PERIOD));
    }
    if (session.deleter().isEnabled()
        && (claim("nextCleanupSlices", now) || session.deleter().takeBehind())) {
      deleteFreedSlices();
    }
  }

  /** The earlier of two clocks, so that one that runs ahead deletes nothing early. */
  private Instant now() {
    return Collections.min(List.of(env.now(), redis.time()));
  }

  private boolean claim(String key, Instant now) {
    Reply last = redis.call(Command.GET, key);
    return now.getEpochSecond() - last.number() >= PERIOD.toSeconds() * 9 / 10
        && session.changes().swap(key, "", last.textOrEmpty(), Long.toString(now.getEpochSecond()));
  }

  /** Removes what has been in the trash for its time, and the slices that were kept as long. */
  public void expireTrash() {
    Instant edge = now().minus(Duration.ofDays(volume.settings().trashDays()));
    volume
        .metadata()
        .forEachPage(
            Metadata.TRASH,
            hours ->
                hours.stream()
                    .filter(hour -> beganBefore(hour.name(), edge.minus(TRASH_MARGIN)))
                    .forEach(hour -> remove(Metadata.TRASH, hour)));
    redis.scanHash(
        SliceRef.RETIRED_KEY,
        (field, _) -> {
          String seconds = field.text().substring(field.text().indexOf('_') + 1);
          if (seconds.matches("\\d{1,18}") && Long.parseLong(seconds) < edge.getEpochSecond()) {
            session.data().freeRetired(field.text());
          }
        });
  }

  private static boolean beganBefore(Name hour, Instant edge) {
    try {
      return Changes.TRASH_HOUR.parse(hour.toString(), Instant::from).isBefore(edge);
    } catch (DateTimeParseException e) {
      return false;
    }
  }

  private void remove(long directory, Metadata.Child child) {
    boolean isDirectory = child.typeNumber() == InodeRecord.numberOf(FileType.DIRECTORY);
    if (isDirectory) {
      volume
          .metadata()
          .forEachPage(child.inode(), page -> page.forEach(inner -> remove(child.inode(), inner)));
    }
    try {
      session.tree().remove(null, directory, child.name(), isDirectory).stream()
          .filter(node -> node.type() == FileType.FILE && node.links() == 0)
          .forEach(file -> session.discard(file.inode()));
    } catch (LarderException e) {
      // Otherwise somebody restored or removed it meanwhile, or has made it immutable.
      if (!Set.of(Reason.NO_SUCH_NAME, Reason.NO_SUCH_ENTRY, Reason.NOT_EMPTY, Reason.NOT_PERMITTED)
          .contains(e.reason())) {
        throw e;
      }
    }
  }

  /** Frees the chunks of files whose deleter did not get that far. */
  public void freeDeletedFiles(Instant deletedBefore) {
    List<Reply> files;
    do {
      files =
          redis
              .call(
                  Command.ZRANGEBYSCORE,
                  "delfiles",
                  "-inf",
                  deletedBefore.getEpochSecond(),
                  "LIMIT",
                  0,
                  Redis.PAGE)
              .list();
      for (Reply file : files) {
        String[] parts = file.text().split(":", -1);
        if (!file.text().matches("\\d{1,18}:\\d{1,18}")) {
          throw new LarderException(
              Reason.CORRUPT, "the list of deleted files has the item '" + file.text() + "'");
        }
        session.data().freeDeleted(Long.parseLong(parts[0]), Long.parseLong(parts[1]));
      }
    } while (files.size() == Redis.PAGE);
  }

  /** Deletes the slices that nothing refers to. */
  public void deleteFreedSlices() {
    redis.scanHash(
        SliceRef.COUNTS_KEY,
        (field, count) ->
            SliceRef.ofField(field.text())
                .ifPresent(
                    slice -> {
                      if (count.number() < 0) {
                        session
                            .deleter()
                            .deleteInTurn(slice, () -> session.data().forget(List.of(slice), true));
                      } else if (count.number() == 0) {
                        session.data().forget(List.of(slice), false);
                      }
                    }));
  }
}
