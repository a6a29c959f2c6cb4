package io.larder.backend.volume.dump;

import io.larder.backend.volume.Volume;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.RetryingStore;
import java.io.ByteArrayInputStream;
import java.io.InputStream;
import java.io.SequenceInputStream;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.time.OffsetDateTime;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.time.format.DateTimeParseException;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.Enumeration;
import java.util.HashSet;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Stores a volume's metadata backups in its own bucket, under the names that JuiceFS uses. */
public final class BackupStore {
  private static final Logger LOG = LoggerFactory.getLogger(BackupStore.class);
  private static final DateTimeFormatter NAME =
      DateTimeFormatter.ofPattern("'dump-'uuuu-MM-dd-HHmmss'.json.gz'", Locale.ROOT)
          .withZone(ZoneOffset.UTC);

  /**
   * A backup's object.
   *
   * @param made when the backup was begun
   * @param stored when it was uploaded, by the store's clock
   */
  public record Backup(String key, long lengthBytes, Instant made, Instant stored) {
    public String name() {
      return key.substring(key.lastIndexOf('/') + 1);
    }
  }

  private static final int PART_BYTES = 8 << 20;

  private final ObjectStore store;
  private final String directory;

  public BackupStore(ObjectStore store, String volumeName) {
    this.store = new RetryingStore(store);
    this.directory = volumeName + "/meta";
  }

  public static BackupStore of(Volume volume) {
    return new BackupStore(volume.store(), volume.settings().name());
  }

  /**
   * Returns when the volume's newest backup was begun. Returns empty if there is none, or if the
   * bucket cannot be listed. The bucket is asked because the metadata records only the last
   * attempt.
   */
  public static Optional<Instant> lastBackupTime(Volume volume) {
    try {
      return of(volume).lastMade();
    } catch (LarderException e) {
      LOG.debug("cannot list the backups: {}", e.getMessage());
      return Optional.empty();
    }
  }

  /** Lists the backups, oldest first. */
  public List<Backup> list() {
    var backups = new ArrayList<Backup>();
    store.list(
        directory,
        object -> {
          try {
            Instant made =
                NAME.parse(object.key().substring(directory.length() + 1), Instant::from);
            backups.add(new Backup(object.key(), object.lengthBytes(), made, object.modified()));
          } catch (DateTimeParseException _) {
            // The object is not a backup.
          }
          return true;
        });
    backups.sort(Comparator.comparing(Backup::made));
    return backups;
  }

  /**
   * Returns the backup with this name, or the newest that was begun by this time, or with an empty
   * text the newest of all. It fails with {@code OBJECT_MISSING} if there is none.
   */
  public Backup choose(String nameOrTime) {
    String wanted = nameOrTime.substring(nameOrTime.lastIndexOf('/') + 1);
    boolean isName = wanted.startsWith("dump-");
    Instant latest = isName || nameOrTime.isEmpty() ? Instant.MAX : timeOf(nameOrTime);
    List<Backup> all = list();
    if (all.isEmpty()) {
      throw new LarderException(
          Reason.OBJECT_MISSING, store + " has no backup under '" + directory + "/'");
    }
    return all.reversed().stream()
        .filter(backup -> isName ? backup.name().equals(wanted) : !backup.made().isAfter(latest))
        .findFirst()
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.OBJECT_MISSING,
                    isName
                        ? "there is no backup '"
                            + wanted
                            + "'; the newest is "
                            + all.getLast().name()
                        : "no backup is as old as "
                            + latest
                            + "; the oldest is from "
                            + all.getFirst().made()));
  }

  private static Instant timeOf(String text) {
    try {
      return OffsetDateTime.parse(text).toInstant();
    } catch (DateTimeParseException _) {
      throw LarderException.invalid(
          "'"
              + text
              + "' is neither a backup's name, such as dump-2026-01-02-030405.json.gz, nor a time,"
              + " such as 2026-01-02T03:04:05Z");
    }
  }

  /** Returns up to this many of a backup's first bytes, as they are stored. */
  byte[] readStart(Backup backup, int maxBytes) {
    byte[] start = new byte[(int) Math.min(maxBytes, backup.lengthBytes())];
    if (start.length > 0) {
      store.getRange(backup.key(), 0, MemorySegment.ofArray(start));
    }
    return start;
  }

  /** Returns when the newest backup was begun. */
  public Optional<Instant> lastMade() {
    return list().stream().map(Backup::made).max(Comparator.naturalOrder());
  }

  /**
   * Streams a backup as it is stored, compressed and perhaps encrypted. It is downloaded a part at
   * a time.
   */
  @SuppressWarnings("JdkObsolete") // SequenceInputStream takes nothing else.
  public InputStream read(Backup backup) {
    return new SequenceInputStream(
        new Enumeration<InputStream>() {
          private long offset;

          @Override
          public boolean hasMoreElements() {
            return offset < backup.lengthBytes();
          }

          @Override
          public InputStream nextElement() {
            byte[] part = new byte[(int) Math.min(PART_BYTES, backup.lengthBytes() - offset)];
            store.getRange(backup.key(), offset, MemorySegment.ofArray(part));
            offset += part.length;
            return new ByteArrayInputStream(part);
          }
        });
  }

  /** Stores a backup, deletes those that have expired, and returns its name. */
  String add(Instant made, MemorySegment stored) {
    store.put(directory + "/" + NAME.format(made), stored);
    expired(list(), made).forEach(backup -> store.delete(backup.key()));
    return NAME.format(made);
  }

  /**
   * Returns the backups to delete. All are kept for two days. After that, one a day is kept for two
   * weeks, one a week for two months, and then one for every 30 days.
   */
  static List<Backup> expired(List<Backup> oldestFirst, Instant now) {
    var taken = new HashSet<List<Long>>();
    var expired = new ArrayList<Backup>();
    for (Backup backup : oldestFirst) {
      long age = Duration.between(backup.made(), now).toDays();
      long spacing = age < 14 ? 1 : age < 60 ? 7 : 30;
      long day = Duration.between(Instant.EPOCH, backup.made()).toDays();
      if (age >= 2 && !taken.add(List.of(spacing, day / spacing))) {
        expired.add(backup);
      }
    }
    return expired;
  }
}
