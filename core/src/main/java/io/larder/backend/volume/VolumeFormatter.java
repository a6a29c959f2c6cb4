package io.larder.backend.volume;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.SettingsStore;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.RetryingStore;
import io.larder.objectstore.StoreConfig;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;

/** Creates a volume. It never overwrites existing metadata or objects. */
public final class VolumeFormatter {

  static final StoreConfig.Limits LIMITS =
      new StoreConfig.Limits(1, Duration.ofSeconds(30), Duration.ofSeconds(30));

  private static final int CREATE_RETRIES = 20;

  /**
   * The volume's settings. {@code created} is false if the volume already existed and was left
   * unchanged.
   */
  public record Result(VolumeSettings settings, boolean created) {}

  private VolumeFormatter() {}

  public static Result format(
      MetaEngine engine, VolumeSettings.Choices choices, Access access, Instant now) {
    VolumeSettings settings = VolumeSettings.create(choices);
    SettingsStore stored = engine.settings();
    stored.requireSupported();
    Optional<VolumeSettings> existing = stored.find();
    if (existing.isPresent()) {
      if (!existing.get().name().equals(choices.name())) {
        throw new LarderException(
            Reason.WRONG_VOLUME,
            engine.describe() + " already holds the volume '" + existing.get().name() + "'");
      }
      return new Result(existing.get(), false);
    }
    stored.requireEmpty();
    stored.requireNoEviction();
    Optional<Encryption> encryption = Encryption.of(settings, access.rsaPassphrase());

    try (ObjectStore store = new RetryingStore(Volume.storeConfig(settings, access).open(LIMITS))) {
      String marker = Volume.markerKey(choices.name());
      requireUnused(store, choices.name());
      MemorySegment uuid = MemorySegment.ofArray(settings.uuid().getBytes(UTF_8));
      store.put(
          marker, encryption.map(cipher -> MemorySegment.ofArray(cipher.seal(uuid))).orElse(uuid));
      try {
        if (!Volume.readMarker(store, choices.name(), encryption)
            .equals(Optional.of(settings.uuid()))) {
          throw new LarderException(
              Reason.CORRUPT, store + " does not return what was written to it");
        }
        settings = settings.withBucket(store.completeAddress(settings.bucket()));
        // Retry for longer here: giving up would leave the marker, which blocks every later attempt
        // to use this name.
        engine.with(RetryPolicy.ofRetries(CREATE_RETRIES)).settings().create(settings, now);
      } catch (LarderException e) {
        // After a lost connection the volume may exist, so the marker stays. Otherwise delete it,
        // so that a second attempt can succeed.
        if (e.reason() != Reason.METADATA_UNAVAILABLE) {
          store.delete(marker);
        }
        throw e;
      }
    }

    return new Result(settings, true);
  }

  private static void requireUnused(ObjectStore store, String name) {
    try {
      if (store.probe(Volume.markerKey(name)).isPresent() || store.hasObjectsUnder(name)) {
        throw new LarderException(
            Reason.WRONG_VOLUME,
            store
                + " already has objects under '"
                + name
                + "/'; choose another name, or restore that volume if it has a backup, or if a"
                + " format was cut short, delete "
                + Volume.markerKey(name));
      }
    } catch (LarderException e) {
      if (e.reason() != Reason.BUCKET_MISSING) {
        throw e;
      }
      store.createBucket();
    }
  }

  /** Opens the metadata engine that {@code access} names, and formats the volume there. */
  public static Result format(VolumeSettings.Choices choices, Access access, Instant now) {
    try (MetaEngine engine = MetaEngines.open(access)) {
      return format(engine, choices, access, now);
    }
  }
}
