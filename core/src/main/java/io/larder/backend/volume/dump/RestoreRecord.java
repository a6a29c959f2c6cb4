package io.larder.backend.volume.dump;

import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.Json;
import io.larder.base.LarderException;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * How far a restore has come, and what it has found. The volume keeps it under the restore's id, so
 * a restore that is repeated continues from there, and one that is done is not done again.
 *
 * @param backup the name of the backup
 * @param destination the directory that has the restored entries
 * @param placement where a directory's copy is and where it goes; null for a whole volume
 * @param time when the phase was reached
 */
public record RestoreRecord(
    int version,
    Phase phase,
    String backup,
    String destination,
    @Nullable Placement placement,
    Outcome outcome,
    String time) {
  private static final int VERSION = 1;

  /** The last step that is complete. */
  public enum Phase {
    /** The whole volume is in the database, and its blocks have not been looked for yet. */
    LOADED,
    /** A directory is being copied. Only the attempt that wrote this record can go further. */
    STARTED,
    /** The directory is complete in a temporary place. */
    COPIED,
    /** The entries that the copy replaces have left the destination. */
    CLEARED,
    /** The copy is in its destination, and the temporary directory may still exist. */
    MOVED,
    DONE
  }

  /**
   * Where the copy of a directory goes.
   *
   * @param copy its name in the temporary directory
   * @param directory the inode of the directory that receives it
   * @param name its name there, or empty if that directory receives the copy's entries
   */
  public record Placement(String copy, long directory, String name) {}

  /**
   * What was restored.
   *
   * @param damagedFiles the number of files whose data is not in the bucket as it was
   * @param damage a sentence for each of the first of those files
   * @param notes anything else that the user must know
   */
  public record Outcome(
      long inodes, long bytes, long damagedFiles, List<String> damage, List<String> notes) {
    static final Outcome NONE = new Outcome(0, 0, 0, List.of(), List.of());

    Outcome withNotes(List<String> more) {
      return new Outcome(
          inodes,
          bytes,
          damagedFiles,
          damage,
          Stream.concat(notes.stream(), more.stream()).toList());
    }
  }

  static RestoreRecord first(
      Phase phase,
      String backup,
      String destination,
      @Nullable Placement placement,
      Outcome outcome,
      Instant now) {
    return new RestoreRecord(
        VERSION,
        phase,
        backup,
        destination,
        placement,
        outcome,
        now.truncatedTo(ChronoUnit.SECONDS).toString());
  }

  RestoreRecord next(Phase reached, Outcome found, Instant now) {
    return first(reached, backup, destination, placement, found, now);
  }

  public static Optional<RestoreRecord> find(MetaEngine engine, String id) {
    Optional<RestoreRecord> found =
        Optional.of(engine.jobs().restoreRecord(id))
            .filter(text -> !text.isEmpty())
            .map(text -> Json.read(text, RestoreRecord.class, "the record of a restore"));
    if (found.filter(known -> known.version() != VERSION).isPresent()) {
      throw LarderException.unsupported(
          "the restore '" + id + "' was begun by a later release of Larder");
    }
    return found;
  }

  String encode() {
    return Json.write(this);
  }
}
