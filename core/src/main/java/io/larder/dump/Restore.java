package io.larder.dump;

import io.larder.base.Environment;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import io.larder.meta.Redis;
import io.larder.meta.VolumeSettings;
import io.larder.store.ObjectStore;
import io.larder.store.StoreConfig;
import io.larder.volume.Encryption;
import io.larder.volume.Volume;
import java.io.BufferedInputStream;
import java.io.ByteArrayInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.List;
import java.util.function.Consumer;
import java.util.stream.Stream;

/** Loads a dump or a backup, putting back the keys that it lacks. */
public final class Restore {
  private static final Duration PATIENCE = Duration.ofMinutes(1);

  private final Environment env;
  private final Access access;
  private final Sensitive encryptionKey;

  /**
   * {@code encryptionKey} is a PEM, or empty. What {@code access} has takes the place of what the
   * dump says.
   */
  public Restore(Environment env, Access access, Sensitive encryptionKey) {
    this.env = env;
    this.access = access;
    this.encryptionKey = encryptionKey;
  }

  /** The dump may be a backup as it was downloaded: with a key, it is tried as an encrypted one. */
  public DumpReader.Result load(InputStream dump) throws IOException {
    InputStream in = new BufferedInputStream(dump);
    in.mark(3);
    byte[] start = in.readNBytes(3);
    in.reset();
    if (Encryption.looksSealed(start)) {
      in = new ByteArrayInputStream(decrypt(in.readAllBytes()));
    }
    try (Redis redis = Volume.connect(access)) {
      return DumpReader.load(env, redis.withRetries(5), in, this::complete);
    }
  }

  private VolumeSettings complete(VolumeSettings dumped) {
    VolumeSettings settings = dumped.with(access, encryptionKey);
    if (settings.isEncrypted()) { // A wrong key would otherwise show only at the first mount.
      Volume.requireMarker(settings, access);
    }
    return settings;
  }

  private byte[] decrypt(byte[] sealed) {
    if (encryptionKey.isEmpty()) {
      throw LarderException.invalid("the backup is encrypted; give --encrypt-rsa-key");
    }
    return Stream.of(VolumeSettings.AES, VolumeSettings.CHACHA)
        .flatMap(
            algorithm ->
                new Encryption(encryptionKey, access.rsaPassphrase(), algorithm)
                    .open(MemorySegment.ofArray(sealed)).stream())
        .findFirst()
        .orElseThrow(
            () ->
                LarderException.invalid(
                    "the backup is damaged, or was encrypted with another key"));
  }

  /** Loads the newest backup that the bucket has of this volume, and tells {@code chosen} which. */
  public DumpReader.Result loadNewest(
      String volumeName, int shards, Consumer<BackupShelf.Backup> chosen) throws IOException {
    var config =
        new StoreConfig(
            access.storage(),
            access.bucket(),
            shards,
            access.accessKey(),
            access.secretKey(),
            Sensitive.NONE);
    try (ObjectStore store = config.open(new StoreConfig.Limits(1, PATIENCE, PATIENCE))) {
      var shelf = new BackupShelf(store, volumeName);
      List<BackupShelf.Backup> backups = shelf.list();
      if (backups.isEmpty()) {
        throw new LarderException(
            Reason.OBJECT_MISSING, store + " has no backup under '" + volumeName + "/meta/'");
      }
      chosen.accept(backups.getLast());
      return load(new ByteArrayInputStream(shelf.read(backups.getLast())));
    }
  }
}
