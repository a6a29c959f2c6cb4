package io.larder.backend.volume;

import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.RetryingStore;

/** The object store of a volume whose metadata may be lost. */
public final class VolumeBucket implements AutoCloseable {
  private final Access access;
  private final String volumeName;
  private final ObjectStore store;

  /** Opens the store with nothing but the address and the keys in {@code access}. */
  public VolumeBucket(Access access, String volumeName, int shards) {
    this.access = access;
    this.volumeName = volumeName;
    Options options = Options.NONE.with(FormatSettings.SHARDS, Integer.toString(shards));
    VolumeSettings assumed =
        VolumeSettings.create(FormatSettings.choices(volumeName, access, options, Sensitive.NONE));
    this.store = Volume.storeConfig(assumed, access).open(VolumeFormatter.LIMITS);
  }

  public String volumeName() {
    return volumeName;
  }

  public ObjectStore store() {
    return store;
  }

  /** Whether the bucket's marker names another volume than the one with these settings. */
  public boolean holdsAnotherVolume(VolumeSettings settings) {
    return !settings.name().equals(volumeName)
        || Volume.readMarker(
                new RetryingStore(store),
                volumeName,
                Encryption.of(settings, access.rsaPassphrase()))
            .filter(uuid -> !uuid.strip().equals(settings.uuid()))
            .isPresent();
  }

  @Override
  public void close() {
    store.close();
  }
}
