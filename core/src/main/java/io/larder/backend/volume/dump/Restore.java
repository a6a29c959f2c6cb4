package io.larder.backend.volume.dump;

import io.larder.backend.volume.MetaEngines;
import io.larder.backend.volume.Volume;
import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.base.FileIo;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import java.io.BufferedInputStream;
import java.io.IOException;
import java.io.InputStream;
import java.io.OutputStream;
import java.nio.channels.Channels;
import java.nio.channels.FileChannel;
import java.nio.channels.Pipe;
import java.nio.file.Files;
import java.time.Duration;
import java.util.List;
import java.util.function.Consumer;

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
    if (!Encryption.looksSealed(start)) {
      return loadPlain(in);
    } else if (encryptionKey.isEmpty()) {
      throw LarderException.invalid("the backup is encrypted; give --encrypt-rsa-key");
    }
    // Nothing is loaded until all of it has passed its check. What is on the disk stays encrypted.
    try (FileChannel sealed = FileIo.openTemporary(Files.createTempFile("larder-backup-", ""))) {
      in.transferTo(Channels.newOutputStream(sealed));
      return loadSealed(sealed, cipherOf(sealed));
    }
  }

  private DumpReader.Result loadPlain(InputStream dump) throws IOException {
    try (MetaEngine engine = MetaEngines.open(access)) {
      return DumpReader.load(engine.with(RetryPolicy.ofRetries(5)), dump, this::complete);
    }
  }

  private DumpReader.Result loadSealed(FileChannel sealed, Encryption cipher) throws IOException {
    Pipe pipe = Pipe.open();
    env.start(
        "decrypt",
        () -> {
          try (OutputStream plain = Channels.newOutputStream(pipe.sink())) {
            var _ = cipher.openTo(Channels.newInputStream(sealed.position(0)), plain);
          } catch (IOException _) {
            // The reader has failed, or finds the dump cut short.
          }
        });
    try (InputStream plain = Channels.newInputStream(pipe.source())) {
      return loadPlain(plain);
    }
  }

  private VolumeSettings complete(VolumeSettings dumped) {
    VolumeSettings settings = dumped.with(access, encryptionKey);
    if (settings.isEncrypted()) { // A wrong key would otherwise show only at the first mount.
      Volume.requireMarker(settings, access);
    }
    return settings;
  }

  private Encryption cipherOf(FileChannel sealed) throws IOException {
    for (String algorithm : List.of(VolumeSettings.AES, VolumeSettings.CHACHA)) {
      var cipher = new Encryption(encryptionKey, access.rsaPassphrase(), algorithm);
      if (cipher.openTo(
          Channels.newInputStream(sealed.position(0)), OutputStream.nullOutputStream())) {
        return cipher;
      }
    }
    throw LarderException.invalid("the backup is damaged, or was encrypted with another key");
  }

  /** Loads the newest backup that the bucket has of this volume, and tells {@code chosen} which. */
  public DumpReader.Result loadNewest(
      String volumeName, int shards, Consumer<BackupStore.Backup> chosen) throws IOException {
    var config =
        new StoreConfig(
            access.storage(),
            access.bucket(),
            shards,
            access.accessKey(),
            access.secretKey(),
            Sensitive.NONE);
    try (ObjectStore store = config.open(new StoreConfig.Limits(1, PATIENCE, PATIENCE))) {
      var shelf = new BackupStore(store, volumeName);
      List<BackupStore.Backup> backups = shelf.list();
      if (backups.isEmpty()) {
        throw new LarderException(
            Reason.OBJECT_MISSING, store + " has no backup under '" + volumeName + "/meta/'");
      }
      chosen.accept(backups.getLast());
      return load(shelf.read(backups.getLast()));
    }
  }
}
