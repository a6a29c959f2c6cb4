package io.larder.operator.filesystem;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.BackupCoverage;
import io.larder.backend.volume.dump.BackupScheduler;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.crds.FileSystem;
import io.larder.operator.common.ConditionSpec;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/** Watches the backups of live volumes, and makes those that no other client has made in time. */
final class VolumeBackups {
  private static final String BACKED_UP = "BackedUp";

  /** Backups are rare and a listing costs money, so its result is reused for this long. */
  private static final Duration LISTING_INTERVAL = Duration.ofMinutes(1);

  /**
   * A larger volume is left to mounts and cache servers for a quarter longer, which is when a
   * mount's turn has passed.
   */
  private static final long SMALL_VOLUME_INODES = 100_000;

  private static final Duration FAILURE_PAUSE = Duration.ofSeconds(30);
  private static final Options TIMEOUTS = Options.NONE.with(Settings.OUTAGE_TIMEOUT, "1m");

  /**
   * What is known of a volume's backups.
   *
   * @param all oldest first; null if the bucket cannot be listed
   */
  record State(@Nullable List<BackupStore.Backup> all, Optional<ConditionSpec> condition) {}

  /** {@code failure} says why the bucket cannot be listed, or is empty. */
  private record Listing(
      List<BackupStore.Backup> all,
      Optional<BackupStore.Backup> newest,
      BackupCoverage coverage,
      String failure) {}

  private final Environment env;
  private final VolumeTurns turns;
  private final Cache<Volume, Listing> listings;

  /** What each volume's newest backup holds. It is read once, because an object never changes. */
  private final Cache<Volume, Map.Entry<BackupStore.Backup, BackupCoverage>> coverages =
      Caffeine.newBuilder().weakKeys().build();

  /** Why the operator's last backup of each volume failed. */
  private final Cache<Volume, String> failures = Caffeine.newBuilder().weakKeys().build();

  VolumeBackups(Environment env) {
    this.env = env;
    this.turns = new VolumeTurns(env, "backup");
    this.listings =
        Caffeine.newBuilder()
            .weakKeys()
            .ticker(env::nanoTime)
            .expireAfterWrite(LISTING_INTERVAL)
            .build();
  }

  /**
   * Starts a backup in the background if one is due. {@code missingKeys} are those that a restore
   * would lack.
   */
  State check(VolumeLocation location, Volume volume, List<String> missingKeys) {
    FileSystem fileSystem = location.fileSystem();
    Listing listing = listingOf(volume);
    List<BackupStore.Backup> all = listing.failure().isEmpty() ? listing.all() : null;
    Duration interval = fileSystem.backupInterval();
    if (interval.isZero()) {
      return new State(all, Optional.empty());
    }
    BackupCoverage current = BackupCoverage.current(volume);
    Duration dueAfter =
        current.inodes() <= SMALL_VOLUME_INODES ? interval : interval.plus(interval.dividedBy(4));
    if (all != null
        && current.inodes() > 0
        && whyNoneIsMade(fileSystem, volume).isEmpty()
        && (listing.coverage().isOutgrownBy(current) || isOlder(listing, dueAfter))) {
      turns.request(volume.uuid(), () -> backUp(volume, location.access(), dueAfter));
    }
    return new State(
        all, Optional.of(conditionOf(fileSystem, volume, listing, current, missingKeys)));
  }

  /** The listing runs outside the cache's lock, so that a hung bucket blocks no other volume. */
  private Listing listingOf(Volume volume) {
    Listing listing = listings.getIfPresent(volume);
    if (listing == null) {
      try {
        List<BackupStore.Backup> all = BackupStore.of(volume).list();
        Optional<BackupStore.Backup> newest = BackupCoverage.newest(all, env.now());
        listing =
            new Listing(
                all,
                newest,
                newest.map(backup -> coverageOf(volume, backup)).orElse(BackupCoverage.NONE),
                "");
      } catch (LarderException e) {
        // Mounts need no right to list the bucket, so this does not make a FileSystem unready.
        listing = new Listing(List.of(), Optional.empty(), BackupCoverage.NONE, e.getMessage());
      }
      listings.put(volume, listing);
    }
    return listing;
  }

  private BackupCoverage coverageOf(Volume volume, BackupStore.Backup backup) {
    Map.Entry<BackupStore.Backup, BackupCoverage> known = coverages.getIfPresent(volume);
    if (known == null || !known.getKey().equals(backup)) {
      known = Map.entry(backup, BackupCoverage.of(volume, backup));
      coverages.put(volume, known);
    }
    return known.getValue();
  }

  private boolean isOlder(Listing listing, Duration age) {
    return listing.newest().filter(backup -> backup.made().plus(age).isAfter(env.now())).isEmpty();
  }

  /**
   * It has its own connections, because those of the probes give up quickly and may be replaced.
   */
  private void backUp(Volume probed, Access access, Duration dueAfter) {
    try (Volume volume = Volume.open(env, access, TIMEOUTS)) {
      if (volume.uuid().equals(probed.uuid())
          && new BackupScheduler(env, volume, Optional::empty)
              .backUpIfDue(dueAfter, FAILURE_PAUSE)) {
        failures.invalidate(probed);
      }
    } catch (LarderException e) {
      failures.put(probed, e.getMessage());
      throw e;
    } finally {
      listings.invalidate(probed);
    }
  }

  private static Optional<String> whyNoneIsMade(FileSystem fileSystem, Volume volume) {
    return fileSystem.getSpec().readOnly()
        ? Optional.of("the FileSystem is readOnly")
        : volume.settings().readOnlyBecause();
  }

  private ConditionSpec conditionOf(
      FileSystem fileSystem,
      Volume volume,
      Listing listing,
      BackupCoverage current,
      List<String> missingKeys) {
    String outlook =
        whyNoneIsMade(fileSystem, volume)
            .map(why -> "the operator makes none, as " + why)
            .or(
                () ->
                    Optional.ofNullable(failures.getIfPresent(volume))
                        .map(why -> "the last attempt failed: " + why))
            .orElse("one is about to be made");
    String newest =
        listing.newest().map(backup -> "the newest backup is from " + backup.made()).orElse("");
    if (current.inodes() == 0) {
      return new ConditionSpec(
          BACKED_UP, true, "Empty", "the volume holds nothing that needs a backup", false);
    } else if (!listing.failure().isEmpty()) {
      return warning("BackupsUnknown", "cannot look for backups: " + listing.failure());
    } else if (listing.coverage().predatesAllDataOf(current)) {
      return warning(
          "NoBackup",
          "the volume has data and no backup of it, so losing Redis would lose all of it; "
              + outlook);
    } else if (isOlder(
        listing, fileSystem.backupInterval().multipliedBy(2).plus(LISTING_INTERVAL))) {
      return warning(
          "BackupOverdue", newest + ", which is over twice backupIntervalSeconds ago; " + outlook);
    }
    return new ConditionSpec(
        BACKED_UP,
        true,
        BACKED_UP,
        newest
            + (missingKeys.isEmpty()
                ? ""
                : "; keep a copy of what only Redis has, because a restore needs these keys in the"
                    + " Secret: "
                    + String.join(", ", missingKeys)),
        false);
  }

  private static ConditionSpec warning(String reason, String message) {
    return new ConditionSpec(BACKED_UP, false, reason, message, true);
  }
}
