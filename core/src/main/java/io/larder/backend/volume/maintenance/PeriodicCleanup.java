package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.Session;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.BlockStore;
import io.larder.backend.volume.format.InodeRecord;
import io.larder.backend.volume.format.SliceRef;
import io.larder.backend.volume.meta.redis.Changes;
import io.larder.backend.volume.meta.redis.RedisMetadata;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metrics;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.os.buffer.BufferPool;
import io.larder.redis.RedisClient;
import io.larder.redis.RedisReply;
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
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import redis.clients.jedis.Protocol.Command;

/**
 * The jobs that one client of a volume does every hour, shared with JuiceFS clients through the
 * keys that hold each job's last time. All of them stream, and can stop and start anywhere.
 */
public final class PeriodicCleanup {
  private static final Logger LOG = LoggerFactory.getLogger(PeriodicCleanup.class);
  private static final int HEARTBEATS_PER_CHECK = 5;
  private static final String TRASH_KEY = "lastCleanupTrash";
  private static final Duration PERIOD = Duration.ofHours(1);

  /** An hour's directory fills during that hour, and clocks differ. */
  private static final Duration TRASH_MARGIN = Duration.ofHours(2);

  private final Environment env;
  private final Volume volume;
  private final Session session;
  private final RedisClient redis;

  public PeriodicCleanup(Environment env, Volume volume, Session session) {
    this.env = env;
    this.volume = volume;
    this.session = session;
    this.redis = volume.patientRedis();
  }

  /**
   * {@link #runDue} for a process that has no session, so that a volume with only readers is swept
   * too. It begins one only if something may have expired, and nobody else is seeing to it.
   */
  public static void runWithoutMount(Environment env, Volume volume, String name) {
    RedisClient redis = volume.redis();
    boolean hasWork =
        Stream.of("d" + RedisMetadata.TRASH, "delfiles", SliceRef.RETIRED_KEY)
            .anyMatch(key -> redis.call(Command.EXISTS, key).number() > 0);
    if (!hasWork
        || volume.settings().readOnlyBecause().isPresent()
        || !isDue(redis.call(Command.GET, TRASH_KEY), redis.time())) {
      return;
    }
    var blocks = new BlockStore(env, volume, new BufferPool(env, 0), Options.NONE, new Metrics());
    try (var session =
        new Session(env, volume, OptionalLong.empty(), name, Options.NONE, blocks::delete)) {
      try {
        new PeriodicCleanup(env, volume, session).runDue();
        var _ = session.awaitFreed(PERIOD);
      } finally {
        session.end();
      }
    } catch (LarderException e) {
      if (e.reason() != Reason.METADATA_DENIED) { // Its Redis user may only read.
        throw e;
      }
    }
  }

  /** How often to look whether a job is due. */
  public static Duration checkPeriod(Options options) {
    return options.get(Settings.HEARTBEAT).multipliedBy(HEARTBEATS_PER_CHECK);
  }

  /** Does each job that no client has done lately. */
  public void runDue() {
    Instant now = now();
    if (claim(TRASH_KEY, now)) {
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
    RedisReply last = redis.call(Command.GET, key);
    return isDue(last, now)
        && session.changes().swap(key, "", last.textOrEmpty(), Long.toString(now.getEpochSecond()));
  }

  private static boolean isDue(RedisReply last, Instant now) {
    return now.getEpochSecond() - last.number() >= PERIOD.toSeconds() * 9 / 10;
  }

  /** Removes what has been in the trash for its time, and the slices that were kept as long. */
  public void expireTrash() {
    Instant edge = now().minus(Duration.ofDays(volume.settings().trashDays()));
    volume
        .metadata()
        .forEachPage(
            RedisMetadata.TRASH,
            hours ->
                hours.stream()
                    .filter(hour -> beganBefore(hour.name(), edge.minus(TRASH_MARGIN)))
                    .forEach(this::removeTree));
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

  /** It does not recurse, as a tree that was put together again in the trash may be deep. */
  private void removeTree(RedisMetadata.Child top) {
    record Visit(long parent, RedisMetadata.Child directory, boolean isEmptied) {}
    var visits = new ArrayDeque<>(List.of(new Visit(RedisMetadata.TRASH, top, !isDirectory(top))));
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
                        if (isDirectory(child) && hasEntries(child)) {
                          visits.push(new Visit(inode, child, false));
                        } else {
                          remove(inode, child);
                        }
                      }));
    }
  }

  private static boolean isDirectory(RedisMetadata.Child child) {
    return child.typeNumber() == InodeRecord.numberOf(FileType.DIRECTORY);
  }

  private boolean hasEntries(RedisMetadata.Child directory) {
    return redis.call(Command.EXISTS, "d" + directory.inode()).number() > 0;
  }

  private void remove(long directory, RedisMetadata.Child child) {
    try {
      session.tree().remove(null, directory, child.name(), isDirectory(child)).stream()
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
    List<RedisReply> files;
    int skipped = 0;
    do {
      files =
          redis
              .call(
                  Command.ZRANGEBYSCORE,
                  "delfiles",
                  "-inf",
                  deletedBefore.getEpochSecond(),
                  "LIMIT",
                  skipped,
                  RedisClient.PAGE)
              .list();
      for (RedisReply file : files) {
        String[] parts = file.text().split(":", -1);
        if (file.text().matches("\\d{1,18}:\\d{1,18}")) {
          session.data().freeDeleted(Long.parseLong(parts[0]), Long.parseLong(parts[1]));
        } else if (skipped++ == 0) {
          LOG.warn(
              "the list of deleted files has items in an old form, such as '{}'; they are left as"
                  + " they are",
              file.text());
        }
      }
    } while (files.size() == RedisClient.PAGE);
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
