package io.larder.operator.restore;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.volume.MetaEngines;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.dump.RestoreRecord;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.FileSystem;
import io.larder.crds.PersistentVolumes;
import io.larder.crds.Restore;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.VolumeAccess;
import io.larder.operator.filesystem.VolumeLocation;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;

/**
 * Does all that a Restore needs from Redis and the bucket. It waits for a tenant's servers, so it
 * runs in the background. It throws a failure that may pass, and returns one that is final.
 */
record RestoreProbe(
    OperatorContext operator, KubernetesClient client, Restore restore, FileSystem fileSystem) {
  /** What the volume says about the Restore. */
  sealed interface Result {}

  record Done(RestoreRecord record, ClaimChanges claims) implements Result {}

  record Unfinished() implements Result {}

  record Startable(RestoreJobModel model) implements Result {}

  /** The Restore must never run, whatever changes later. */
  record Refused(String reason, String message) implements Result {}

  /** Looks at the work of a Job. */
  Result findOutcome(boolean hasJobEnded) {
    Optional<Volume> volume = liveVolume();
    return volume
        .flatMap(this::recordIn)
        .filter(
            found ->
                found.phase() == RestoreRecord.Phase.DONE
                    || (hasJobEnded && found.phase() == RestoreRecord.Phase.LOADED))
        .<Result>map(found -> done(volume.orElseThrow(), found))
        .orElseGet(Unfinished::new);
  }

  /** Decides whether a Job is to start, and with which backup. */
  Result prepare() {
    String subject = "the FileSystem '" + restore.getSpec().fileSystem() + "'";
    if (fileSystem.showsBucket()) {
      return new Refused(
          "Unsupported", subject + " has type: Bucket, and only a volume has backups");
    } else if (fileSystem.getSpec().readOnly()) {
      return new Refused("ReadOnly", subject + " is readOnly");
    }
    Optional<Volume> volume = liveVolume();
    Optional<RestoreRecord> begun = volume.flatMap(this::recordIn);
    if (begun.filter(found -> found.phase() == RestoreRecord.Phase.DONE).isPresent()) {
      return done(volume.orElseThrow(), begun.get());
    } else if (restore.restoresWholeVolume() && volume.isPresent() && begun.isEmpty()) {
      return new Refused(
          "VolumeExists",
          "Redis holds the volume, and a Restore never overwrites it; to restore a part, name a"
              + " claim or a path in a new Restore");
    }
    // A Job that was deleted is followed by one with the same backup.
    String wanted =
        Stream.of(
                begun.map(RestoreRecord::backup).orElse(null),
                restore.getStatus() == null ? null : restore.getStatus().backup(),
                restore.getSpec().backup(),
                restore.getSpec().time())
            .filter(Objects::nonNull)
            .findFirst()
            .orElse("");
    return restore.restoresWholeVolume()
        ? prepareLoad(wanted, begun.isPresent())
        : prepareDirectory(
            wanted,
            volume.orElseThrow(
                () ->
                    new LarderException(
                        Reason.NOT_FORMATTED,
                        "Redis holds no volume; restore the whole volume first")));
  }

  private Optional<Volume> liveVolume() {
    try {
      return Optional.of(operator.backends().volumeOf(client, fileSystem));
    } catch (LarderException e) {
      if (e.reason() != Reason.NOT_FORMATTED) {
        throw e;
      }
      return Optional.empty();
    }
  }

  private Optional<RestoreRecord> recordIn(Volume volume) {
    return RestoreRecord.find(volume.engine(), RestoreJobModel.id(restore));
  }

  private Done done(Volume volume, RestoreRecord record) {
    return new Done(
        record,
        restore.restoresWholeVolume()
            ? ClaimChanges.reconcile(
                operator.env(), volume, () -> ClaimVolume.all(client, fileSystem))
            : ClaimChanges.NONE);
  }

  private Result prepareLoad(String wanted, boolean isLoaded) {
    VolumeLocation location = VolumeLocation.of(client, fileSystem, operator.installation());
    if (!isLoaded) {
      try (MetaEngine engine = MetaEngines.open(location.access())) {
        engine.requireLoadable();
      }
    }
    location.requireEncryptionKey();
    var arguments =
        new ArrayList<>(
            List.of("--from-backup=" + location.volumeName(), "--shards=" + location.shards()));
    fileSystem.uuid().ifPresent(uuid -> arguments.add("--uuid=" + uuid));
    if (location.hasEncryptionKey()) {
      arguments.add("--encrypt-rsa-key=" + VolumeAccess.fileOf(FileSystem.ENCRYPTION_KEY));
    }
    boolean usesDirectory = location.access().storage().equalsIgnoreCase("file");
    return location.read(
        backups ->
            choose(
                backups,
                wanted,
                backup -> new RestoreJobModel(backup, List.of("load"), arguments, usesDirectory)));
  }

  private Result prepareDirectory(String wanted, Volume volume) {
    Restore.Spec spec = restore.getSpec();
    var arguments = new ArrayList<String>();
    String source = spec.path();
    if (spec.claim() != null) {
      String name =
          spec.claim().contains("/")
              ? spec.claim()
              : restore.getMetadata().getNamespace() + "/" + spec.claim();
      ClaimVolume claim = claimNamed(name);
      if (PersistentVolumes.datasetOf(claim.volume()).isPresent()) {
        return new Refused(
            "InvalidInput", "the claim " + name + " shows a Dataset, which cannot be changed");
      }
      claim.ownDirectory().ifPresent(own -> arguments.add("--claim-tag=" + own.ownerTag()));
      String directory = PersistentVolumes.topOf(claim.volume());
      if (source == null) {
        source = directory;
      } else {
        arguments.add("--to=" + directory);
      }
    }
    if (spec.replace()) {
      arguments.add("--replace");
    }
    arguments.addAll(List.of("--", requireNonNull(source)));
    return choose(
        BackupStore.of(volume),
        wanted,
        backup ->
            new RestoreJobModel(
                backup, List.of("backup", "restore"), arguments, volume.storage().equals("file")));
  }

  private ClaimVolume claimNamed(String name) {
    return ClaimVolume.all(client, fileSystem).stream()
        .filter(claim -> claim.claimName().equals(Optional.of(name)))
        .findFirst()
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.NO_SUCH_ENTRY,
                    "no claim "
                        + name
                        + " is bound to a volume of the FileSystem '"
                        + restore.getSpec().fileSystem()
                        + "'"));
  }

  private static Result choose(
      BackupStore backups, String wanted, Function<String, RestoreJobModel> model) {
    try {
      return new Startable(model.apply(backups.choose(wanted).name()));
    } catch (LarderException e) {
      return switch (e.reason()) {
        case OBJECT_MISSING -> new Refused("BackupMissing", e.getMessage());
        case INVALID_INPUT -> new Refused(e.reason().camelCase(), e.getMessage());
        default -> throw e;
      };
    }
  }
}
