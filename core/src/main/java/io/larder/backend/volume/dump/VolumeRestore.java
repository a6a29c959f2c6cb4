package io.larder.backend.volume.dump;

import io.larder.backend.volume.MetaEngines;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBucket;
import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.RecordWrite;
import io.larder.base.LarderException;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.StoreOptions;
import io.larder.config.StoredAddress;
import java.io.IOException;
import java.io.InputStream;
import java.time.Duration;
import java.util.List;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.stream.Stream;

/** Loads a dump or a backup into an empty database, and adds the secret keys that it lacks. */
public final class VolumeRestore {
  /**
   * Which backup to load.
   *
   * @param backup as {@link BackupStore#choose} takes it
   * @param uuid the volume that the backup must be of, or empty for the one that the bucket names
   * @param id names the restore, so that it succeeds with no change if it is repeated; may be empty
   */
  public record Request(String backup, String uuid, String id) {}

  /** The volume that Redis now holds, and what the restore has found. */
  public record Result(VolumeSettings settings, RestoreRecord record) {}

  private final Environment env;
  private final Access access;
  private final Sensitive encryptionKey;

  /**
   * {@code encryptionKey} is in PEM form, or empty. Values in {@code access} override those in the
   * dump.
   */
  public VolumeRestore(Environment env, Access access, Sensitive encryptionKey) {
    this.env = env;
    this.access = access;
    this.encryptionKey = encryptionKey;
  }

  /**
   * Loads a dump, which may also be a downloaded backup. An encrypted backup needs the encryption
   * key.
   */
  public DumpReader.Result load(InputStream dump) throws IOException {
    try (var file = new DumpFile(env, () -> dump, this::ciphers);
        InputStream plain = file.open();
        MetaEngine engine = openEngine()) {
      return DumpReader.load(engine, plain, this::complete);
    }
  }

  /**
   * Loads a backup from the bucket, and then looks for its blocks. The volume can be used during
   * that search. {@code progress} receives lines for the user.
   */
  public Result loadBackup(VolumeBucket bucket, Request request, Consumer<String> progress)
      throws IOException {
    try (MetaEngine engine = openEngine()) {
      Optional<RestoreRecord> earlier =
          engine.settings().find().flatMap(_ -> RestoreRecord.find(engine, request.id()));
      if (earlier.filter(found -> found.phase() != RestoreRecord.Phase.LOADED).isPresent()) {
        progress.accept(
            "This restore was done at " + earlier.get().time() + ", and is not repeated.");
        return new Result(engine.settings().read(), earlier.get());
      }
      var backups = new BackupStore(bucket.store(), bucket.volumeName());
      BackupStore.Backup backup =
          backups.choose(earlier.map(RestoreRecord::backup).orElse(request.backup()));
      RestoreRecord loaded =
          earlier.orElseGet(
              () ->
                  RestoreRecord.first(
                      RestoreRecord.Phase.LOADED,
                      backup.name(),
                      "/",
                      null,
                      RestoreRecord.Outcome.NONE,
                      env.now()));
      try (var file = new DumpFile(env, () -> backups.read(backup), this::ciphers)) {
        if (earlier.isEmpty()) {
          progress.accept("Loading " + backup.key());
          try (InputStream plain = file.open()) {
            var loader = new DumpLoader(engine, dumped -> check(dumped, bucket, request.uuid()));
            // Running mounts still have the numbers of lost directories, and would show whichever
            // got them next.
            loader.skipInodes(
                Incarnations.inodesUsedIn(Duration.between(backup.made(), env.now())));
            if (!request.id().isEmpty()) {
              loader.add(new RecordWrite.SetRestoreRecord(request.id(), loaded.encode()));
            }
            var _ = loader.load(plain);
          }
        }
        VolumeSettings settings = engine.settings().read();
        RestoreRecord done =
            loaded.next(
                RestoreRecord.Phase.DONE,
                survey(file, settings, bucket, backup, progress),
                env.now());
        if (!request.id().isEmpty()) {
          try (Volume volume = Volume.open(env, access, Options.NONE)) {
            var _ =
                volume
                    .newWriterWithoutSession()
                    .replaceRestoreRecord(request.id(), loaded.encode(), done.encode());
          }
        }
        return new Result(settings, done);
      }
    }
  }

  private static RestoreRecord.Outcome survey(
      DumpFile file,
      VolumeSettings settings,
      VolumeBucket bucket,
      BackupStore.Backup backup,
      Consumer<String> progress) {
    var tally = new RestoreTally(progress);
    var survey = new BlockSurvey(settings);
    try {
      file.read(new SubtreeReader(List.of(), tally.counting(survey::add)));
      survey.run(bucket.store(), backup);
      if (!survey.areAllPresent()) {
        file.read(
            new SubtreeReader(
                List.of(),
                entry -> {
                  BlockSurvey.State state = survey.stateOf(entry);
                  if (state != BlockSurvey.State.PRESENT) {
                    tally.addDamaged(entry, state);
                  }
                }));
      }
      return tally.outcome();
    } catch (LarderException e) {
      return tally
          .outcome()
          .withNotes(
              List.of(
                  "run 'larder fsck', because the files' blocks could not be checked: "
                      + e.getMessage()));
    }
  }

  private MetaEngine openEngine() {
    return MetaEngines.open(access).with(RetryPolicy.ofRetries(5));
  }

  private List<Encryption> ciphers() {
    if (encryptionKey.isEmpty()) {
      throw LarderException.invalid(
          "the backup is encrypted; give --encrypt-rsa-key, or in Kubernetes give the Secret the"
              + " key encrypt_rsa_key");
    }
    return Stream.of(VolumeSettings.AES, VolumeSettings.CHACHA)
        .map(algorithm -> new Encryption(encryptionKey, access.rsaPassphrase(), algorithm))
        .toList();
  }

  private VolumeSettings check(VolumeSettings dumped, VolumeBucket bucket, String uuid) {
    VolumeSettings settings = complete(dumped);
    if (!uuid.isEmpty() && !uuid.equals(settings.uuid())) {
      throw LarderException.invalid(
          "the backup is of the volume " + settings.uuid() + ", and not of " + uuid);
    } else if (bucket.holdsAnotherVolume(settings)) {
      throw LarderException.invalid(
          "the backup is of the volume "
              + settings.uuid()
              + ", but "
              + bucket.store()
              + " holds another under the name '"
              + bucket.volumeName()
              + "'");
    }
    return settings;
  }

  private VolumeSettings complete(VolumeSettings dumped) {
    VolumeSettings settings = dumped.with(access, encryptionKey);
    // Another address for the bucket does not change how its objects are to be stored.
    for (String option : List.of(StoreOptions.KMS_KEY, StoreOptions.REQUESTER_PAYS)) {
      String stored = StoredAddress.parameter(dumped.bucket(), option);
      if (!stored.isEmpty()
          && settings.storage().equals(dumped.storage())
          && StoredAddress.parameter(settings.bucket(), option).isEmpty()) {
        settings = settings.withBucket(StoredAddress.with(settings.bucket(), option, stored));
      }
    }
    if (settings.isEncrypted()) { // A wrong key would otherwise show only at the first mount.
      Volume.requireMarker(settings, access);
    }
    return settings;
  }
}
