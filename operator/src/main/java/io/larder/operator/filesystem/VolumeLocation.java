package io.larder.operator.filesystem;

import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.backend.volume.FormatSettings;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.VolumeBucket;
import io.larder.backend.volume.dump.BackupStore;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Access;
import io.larder.config.JuiceFsSecret;
import io.larder.config.Options;
import io.larder.config.StoredAddress;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Collectors;

/**
 * Where a FileSystem's volume has its objects and backups, as far as its Secrets and its status
 * tell without Redis.
 *
 * @param secret the keys of the FileSystem's Secrets
 */
public record VolumeLocation(FileSystem fileSystem, Access access, Map<String, String> secret) {
  private static final String BUCKET = "bucket";
  private static final String STORAGE = "storage";
  private static final String ACCESS_KEY = "access-key";
  private static final String SECRET_KEY = "secret-key";

  public static VolumeLocation of(
      KubernetesClient client, FileSystem fileSystem, Installation installation) {
    return new VolumeLocation(
        fileSystem,
        fileSystem.access(client, installation),
        fileSystem.readSecrets(client, fileSystem.secretNames()));
  }

  /** The Secret's values are left out. */
  @Override
  public String toString() {
    return "the location of " + volumeName();
  }

  /** Returns what must be remembered of a live volume. */
  FileSystem.StoredSettings settingsOf(Volume volume) {
    VolumeSettings settings = volume.settings();
    String bucket = access.bucket().isEmpty() ? settings.bucket() : access.bucket();
    var keys = new ArrayList<>(List.of(BUCKET));
    if (!StoredAddress.storageOf(bucket).equals(volume.storage())) {
      keys.add(STORAGE);
    }
    if (fileSystem.workloadIdentity().isEmpty() && !settings.accessKey().isEmpty()) {
      keys.add(ACCESS_KEY);
      if (settings.storesSecretKey()) {
        keys.add(SECRET_KEY);
      }
    }
    if (settings.isEncrypted()) {
      keys.add(FileSystem.ENCRYPTION_KEY);
    }
    return new FileSystem.StoredSettings(
        StoredAddress.withoutQuery(bucket).replaceFirst("//[^/]*@", "//"), settings.shards(), keys);
  }

  /** Returns which of these keys the Secrets lack. */
  List<String> missing(List<String> keys) {
    Map<String, String> values = access.reveal();
    return keys.stream()
        .filter(key -> values.getOrDefault(key, secret.getOrDefault(key, "")).isBlank())
        .toList();
  }

  private Optional<FileSystem.Status> status() {
    return Optional.ofNullable(fileSystem.getStatus());
  }

  private Optional<FileSystem.StoredSettings> remembered() {
    return status().map(FileSystem.Status::storedSettings);
  }

  /** Returns the name that the volume has, or that a new one would get. */
  public String volumeName() {
    // A volume's name must have at least three characters, and no dots.
    return !access.name().isEmpty()
        ? access.name()
        : status()
            .filter(_ -> fileSystem.uuid().isPresent())
            .map(FileSystem.Status::volume)
            .orElse(
                fileSystem
                    .getMetadata()
                    .getName()
                    .replace('.', '-')
                    .replaceFirst("^.{1,2}$", "$0-fs"));
  }

  /** Returns the options with which a new volume would be formatted. */
  Options formatOptions() {
    return Options.parse(FormatSettings.PLAIN, JuiceFsSecret.formatOptions(secret))
        .overriddenBy(
            Options.parseMountOptions(
                FormatSettings.PLAIN,
                requireNonNullElse(fileSystem.getSpec().formatOptions(), List.of())));
  }

  public int shards() {
    return remembered()
        .map(FileSystem.StoredSettings::shards)
        .orElseGet(() -> formatOptions().get(FormatSettings.SHARDS));
  }

  public boolean hasEncryptionKey() {
    return missing(List.of(FileSystem.ENCRYPTION_KEY)).isEmpty();
  }

  /**
   * Says which keys must be added to the Secret before a restore, if any are known to be missing.
   */
  public Optional<String> advice() {
    List<String> unknown =
        access.bucket().isEmpty() ? List.of(BUCKET, ACCESS_KEY, SECRET_KEY) : List.of();
    List<String> keys =
        missing(remembered().map(FileSystem.StoredSettings::secretKeys).orElse(unknown));
    return Optional.of(keys)
        .filter(_ -> !keys.isEmpty())
        .map(
            _ ->
                "give the Secret '"
                    + fileSystem.secretNames().getFirst()
                    + "' "
                    + (keys.size() == 1 ? "the key " : "the keys ")
                    + keys.stream().map(this::withFormerValue).collect(Collectors.joining(", ")));
  }

  private String withFormerValue(String key) {
    Optional<String> value =
        switch (key) {
          case BUCKET -> remembered().map(FileSystem.StoredSettings::bucket);
          case STORAGE -> status().map(FileSystem.Status::storage);
          default -> Optional.empty();
        };
    return key + value.map(known -> " (it was " + known + ")").orElse("");
  }

  /** Reads the backups in the bucket. A failure names the keys that the Secret lacks. */
  public <T> T read(Function<BackupStore, T> reader) {
    if (access.bucket().isEmpty()
        || !missing(remembered().map(FileSystem.StoredSettings::secretKeys).orElse(List.of()))
            .stream()
            .allMatch(this::mayBeUnneeded)) {
      throw new LarderException(
          Reason.SECRET_MISSING,
          "only Redis knew how to reach the bucket, so " + advice().orElseThrow());
    }
    try (var bucket = new VolumeBucket(access.asStored(), volumeName(), shards())) {
      return reader.apply(new BackupStore(bucket.store(), volumeName()));
    }
  }

  /**
   * A listing needs no encryption key, and a cloud identity takes the place of the bucket's keys.
   */
  private boolean mayBeUnneeded(String key) {
    return key.equals(FileSystem.ENCRYPTION_KEY)
        || (!key.equals(STORAGE) && fileSystem.workloadIdentity().isPresent());
  }

  /** Fails if the volume is known to be encrypted, and the Secrets lack its key. */
  public void requireEncryptionKey() {
    if (!hasEncryptionKey()
        && remembered()
            .filter(settings -> settings.secretKeys().contains(FileSystem.ENCRYPTION_KEY))
            .isPresent()) {
      throw new LarderException(
          Reason.SECRET_MISSING, "the volume is encrypted, so " + advice().orElseThrow());
    }
  }
}
