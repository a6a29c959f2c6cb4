package io.larder.backend.volume.dump;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import com.google.gson.JsonParseException;
import com.google.gson.JsonParser;
import com.google.gson.stream.JsonReader;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.meta.VolumeCounter;
import java.io.ByteArrayInputStream;
import java.io.ByteArrayOutputStream;
import java.io.IOException;
import java.io.StringReader;
import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Pattern;
import java.util.zip.GZIPInputStream;

/**
 * How much of a volume a backup holds, which is read from the backup's start, whichever client made
 * it. It decides whether the next backup may wait for its period.
 *
 * @param hasData whether any file in it has contents, or it is too large to tell cheaply
 * @param lastSlice the highest slice id that had been handed out
 */
public record BackupCoverage(boolean hasData, long usedBytes, long inodes, long lastSlice) {
  public static final BackupCoverage NONE = new BackupCoverage(false, 0, 0, 0);

  private static final int START_BYTES = 64 << 10;

  /**
   * About a thousand entries. It also bounds the operator's memory, whatever a tenant's bucket
   * holds.
   */
  private static final int MAX_TEXT_BYTES = 256 << 10;

  private static final Pattern SLICES = Pattern.compile("\"slices\":\\s*\\[");

  /**
   * A backup with a later time than this comes from a wrong clock, and would stay the newest for
   * long.
   */
  private static final Duration CLOCK_ERROR = Duration.ofMinutes(1);

  /** Returns the backup that was begun last, of those whose time is plausible. */
  public static Optional<BackupStore.Backup> newest(
      List<BackupStore.Backup> oldestFirst, Instant now) {
    return oldestFirst.reversed().stream()
        .filter(backup -> backup.made().isBefore(now.plus(CLOCK_ERROR)))
        .findFirst();
  }

  /** A backup that is damaged, or is of another volume, covers nothing. */
  public static BackupCoverage of(Volume volume, BackupStore.Backup backup) {
    byte[] start = BackupStore.of(volume).readStart(backup, START_BYTES);
    var text = new ByteArrayOutputStream();
    boolean isWhole = false;
    try (var plain = new GZIPInputStream(new ByteArrayInputStream(decrypt(volume, start)))) {
      byte[] piece = new byte[4096];
      while (!isWhole && text.size() < MAX_TEXT_BYTES) {
        int count = plain.read(piece);
        isWhole = count < 0;
        text.write(piece, 0, Math.max(0, count));
      }
    } catch (IOException _) {
      if (backup.lengthBytes() <= START_BYTES) {
        return NONE;
      }
    }
    String json = text.toString(UTF_8);
    boolean hasData = !isWhole || SLICES.matcher(json).find();
    return countersIn(json, volume.uuid())
        .map(
            counters ->
                new BackupCoverage(
                    hasData, counters.usedSpace(), counters.usedInodes(), counters.nextChunk() - 1))
        .orElse(NONE);
  }

  /** Both clients write the settings first, and the counters next. */
  private static Optional<DumpFormat.Counters> countersIn(String json, String uuid) {
    try (var in = new JsonReader(new StringReader(json))) {
      in.beginObject();
      boolean isOfVolume =
          in.nextName().equals("Setting") && JsonParser.parseReader(in).toString().contains(uuid);
      return isOfVolume && in.nextName().equals("Counters")
          ? Optional.ofNullable(DumpFormat.GSON.fromJson(in, DumpFormat.Counters.class))
          : Optional.empty();
    } catch (IOException | JsonParseException | IllegalStateException _) {
      return Optional.empty();
    }
  }

  /**
   * A part of an object cannot be authenticated, which does no harm when it only decides a time.
   */
  private static byte[] decrypt(Volume volume, byte[] start) throws IOException {
    Optional<Encryption> encryption = volume.encryption();
    if (encryption.isEmpty()) {
      return start;
    }
    var plain = new ByteArrayOutputStream();
    var _ = encryption.get().openTo(new ByteArrayInputStream(start), plain);
    return plain.toByteArray();
  }

  /** What a backup that began now would hold, if its files have contents. */
  public static BackupCoverage current(Volume volume) {
    Map<VolumeCounter, Long> counters =
        volume
            .failFastEngine()
            .scanner()
            .counters(VolumeCounter.USED_SPACE, VolumeCounter.USED_INODES, VolumeCounter.SLICE);
    return new BackupCoverage(
        true,
        requireNonNull(counters.get(VolumeCounter.USED_SPACE)),
        requireNonNull(counters.get(VolumeCounter.USED_INODES)),
        requireNonNull(counters.get(VolumeCounter.SLICE)));
  }

  /** Whether this backup has no file's contents, and something has been written since. */
  public boolean predatesAllDataOf(BackupCoverage volume) {
    return !hasData
        && volume.inodes > 0
        && (volume.usedBytes > usedBytes || volume.inodes > inodes || volume.lastSlice > lastSlice);
  }

  /**
   * Whether most of the volume is newer than this backup. That happens only once for each doubling.
   */
  public boolean isOutgrownBy(BackupCoverage volume) {
    return predatesAllDataOf(volume)
        || (volume.inodes > 0 && (volume.usedBytes > 2 * usedBytes || volume.inodes > 2 * inodes));
  }
}
