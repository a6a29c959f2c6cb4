package io.larder.backend.volume;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.config.Access;
import io.larder.config.Credentials;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.coordination.Coordinator;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import io.larder.vfs.spi.MetadataReader;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Arrays;
import java.util.Locale;
import java.util.Optional;
import java.util.function.Function;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** An open volume: its Redis, its settings and, from the first use on, its object store. */
public final class Volume implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Volume.class);

  private final MetaEngine failFastEngine;
  private final MetaEngine engine;
  private final MetaReader metadata;
  private final Incarnations incarnations;
  private final MetadataReader source;
  private final VolumeCredentials storeCredentials;
  private final BackendHealth health;
  private final StoreConfig.Limits limits;
  private volatile VolumeSettings settings;
  private @Nullable ObjectStore store;
  private @Nullable Encryption encryption;

  private Volume(
      Environment env,
      MetaEngine failFastEngine,
      VolumeSettings settings,
      VolumeCredentials storeCredentials,
      BackendHealth health,
      Options options) {
    this.health = health;
    this.failFastEngine = failFastEngine;
    this.settings = settings;
    this.storeCredentials = storeCredentials;
    this.engine = failFastEngine.with(Settings.patience(options));
    this.metadata = engine.reader();
    this.incarnations = engine.newIncarnations(settings);
    this.source = new VolumeMetadataReader(env, engine, incarnations, this::settings);
    // Staged blocks have uploaders of their own.
    int connections =
        options.get(Settings.MAX_DOWNLOADS)
            + 2 * options.get(Settings.MAX_UPLOADS)
            + options.get(Settings.MAX_DELETES);
    this.limits =
        new StoreConfig.Limits(
            connections, options.get(Settings.GET_TIMEOUT), options.get(Settings.PUT_TIMEOUT));
  }

  /** Fails at once, with the cause, if Redis does not hold a volume that Larder can read. */
  public static Volume open(Environment env, Access access, Options options) {
    return open(env, new Credentials(env, access), options, new BackendHealth(env), false);
  }

  /** With {@code waits}, an outage of Redis is ridden out from the first call on. */
  public static Volume open(
      Environment env,
      Credentials credentials,
      Options options,
      BackendHealth health,
      boolean waits) {
    var storeCredentials = new VolumeCredentials(credentials);
    Access access = storeCredentials.access();
    MetaEngine engine = MetaEngines.open(env, credentials::current, health.metadata());
    try {
      VolumeSettings settings =
          (waits ? engine.with(Settings.patience(options)) : engine).settings().read();
      if (!access.name().isEmpty() && !access.name().equals(settings.name())) {
        throw new LarderException(
            Reason.WRONG_VOLUME,
            engine.describe()
                + " holds the volume '"
                + settings.name()
                + "', not '"
                + access.name()
                + "'");
      }
      return new Volume(env, engine, settings, storeCredentials, health, options);
    } catch (RuntimeException e) {
      engine.close();
      throw e;
    }
  }

  /** What the user gave takes the place of what the volume has stored. */
  static StoreConfig storeConfig(VolumeSettings settings, Access access) {
    String storage = access.storage().isEmpty() ? settings.storage() : access.storage();
    String bucket = access.bucket().isEmpty() ? settings.bucket() : access.bucket();
    StoreConfig config =
        access.secretKey().isEmpty() && access.accessKey().isEmpty()
            ? new StoreConfig(
                storage,
                bucket,
                settings.shards(),
                settings.accessKey(),
                settings.secretKey(),
                settings.sessionToken())
            : new StoreConfig(
                storage,
                bucket,
                settings.shards(),
                access.accessKey().or(settings.accessKey()),
                access.secretKey(),
                Sensitive.NONE);
    if (!access.tenant() && config.storage().equals("minio") && config.accessKey().isEmpty()) {
      Function<String, Sensitive> variable =
          name -> new Sensitive(System.getenv().getOrDefault(name, ""));
      return new StoreConfig(
          storage,
          bucket,
          settings.shards(),
          variable.apply("MINIO_ACCESS_KEY"),
          variable.apply("MINIO_SECRET_KEY"),
          Sensitive.NONE);
    }
    if (access.tenant() && config.isDirectory() && !access.consent().covers(bucket)) {
      throw LarderException.unsupported(
          "the volume '"
              + settings.name()
              + "' keeps its blocks in a directory, which needs the chart's value"
              + " consent.directoryStores");
    } else if (access.tenant()
        && !config.isDirectory()
        && config.accessKey().isEmpty()
        && !access.consent().ambientCredentials()) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "neither the Secret nor the volume has an access-key and a secret-key, and pod identity"
              + " needs the chart's value consent.ambientCredentials");
    }
    return config;
  }

  /** The key of the object that says which volume a bucket's prefix belongs to. */
  static String markerKey(String volumeName) {
    return volumeName + "/juicefs_uuid";
  }

  /** The UUID that the bucket has for this name. It is empty text if another key encrypted it. */
  static Optional<String> readMarker(
      ObjectStore store, String volumeName, Optional<Encryption> encryption) {
    return store
        .probe(markerKey(volumeName))
        .map(
            stored ->
                encryption.isEmpty()
                    ? stored
                    : encryption
                        .get()
                        .open(MemorySegment.ofArray(stored))
                        .orElseGet(() -> new byte[0]))
        .map(plain -> new String(plain, UTF_8));
  }

  /**
   * Refuses settings whose encryption key does not open the bucket's marker, if that can be read.
   */
  public static void requireMarker(VolumeSettings settings, Access access) {
    Optional<Encryption> encryption = Encryption.of(settings, access.rsaPassphrase());
    Optional<String> marker;
    try (ObjectStore store = storeConfig(settings, access).open(VolumeFormatter.LIMITS)) {
      marker = readMarker(store, settings.name(), encryption);
    } catch (LarderException e) {
      LOG.warn("the encryption key could not be tried: {}", e.getMessage());
      return;
    }
    if (marker.filter(String::isEmpty).isPresent()) {
      throw LarderException.invalid(
          "the encryption key is not that of the volume '" + settings.name() + "'");
    }
  }

  /** Whether the bucket says that it belongs to this very volume. */
  public boolean ownsStore() {
    return readMarker(store(), settings.name(), encryption())
        .map(String::strip)
        .equals(Optional.of(settings.uuid()));
  }

  /** Takes up changed limits and switches, and keeps the record of the epoch current. */
  public void refresh() {
    incarnations.check();
    VolumeSettings stored = failFastEngine.settings().read();
    if (stored.uuid().equals(settings.uuid())) {
      settings = stored;
    }
  }

  /** Fails, with the cause, unless the bucket can be read and holds this volume. */
  public void checkStore() {
    Optional<String> marker = readMarker(store(), settings.name(), encryption());
    if (marker.isPresent() && !marker.get().strip().equals(settings.uuid())) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          store() + " holds another volume that is also called '" + settings.name() + "'");
    }
    if (marker.isEmpty()
        && metadata.totals().inodes() > 0
        && !store().hasObjectsUnder(settings.name())) {
      throw new LarderException(
          Reason.WRONG_VOLUME, store() + " holds nothing of the volume '" + settings.name() + "'");
    }
  }

  /**
   * As {@link #checkStore}, but a store that is only unreachable passes: caches may have it all.
   */
  public void checkStoreIfReachable() {
    try {
      checkStore();
    } catch (LarderException e) {
      if (e.reason() != Reason.STORE_UNAVAILABLE) {
        throw e;
      }
      LOG.warn("only cached data can be read for now: {}", e.getMessage());
    }
  }

  /** Writes, reads and deletes a small object, and fails with the step that did not work. */
  public void checkStoreIsWritable(String checker) {
    String key = settings.name() + "/larder_probe/" + checker;
    byte[] content = Hashing.randomBytes(16);
    String step = "write";
    try {
      store().put(key, MemorySegment.ofArray(content));
      step = "read back";
      if (store().probe(key).filter(stored -> Arrays.equals(stored, content)).isEmpty()) {
        throw new LarderException(
            Reason.CORRUPT, store() + " does not return what was written to it");
      }
      step = "delete";
      store().delete(key);
    } catch (LarderException e) {
      throw new LarderException(e.reason(), "cannot " + step + " an object: " + e.getMessage(), e);
    }
  }

  /**
   * Returns a view of the engine whose calls fail fast, for background work that runs again anyway.
   */
  public MetaEngine failFastEngine() {
    return failFastEngine;
  }

  /**
   * Returns a view of the engine that retries through an outage, for up to {@code outage-timeout}.
   */
  public MetaEngine engine() {
    return engine;
  }

  /**
   * Returns a writer that has no session. It must not take locks or remove the last link of a file,
   * as no lease would cover them.
   */
  public MetaWriter newWriterWithoutSession() {
    return engine.writer(
        new MetaWriter.Context(
            this::settings, incarnations.check().id().generation(), 0, Duration.ZERO));
  }

  public BackendHealth health() {
    return health;
  }

  /** Whether the store refuses our key altogether, and not just one kind of request. */
  public boolean isKeyRefused() {
    try {
      var _ = store().probe(markerKey(settings.name()));
      return false;
    } catch (LarderException e) {
      return true;
    }
  }

  public MetaReader metadata() {
    return metadata;
  }

  public Incarnations incarnations() {
    return incarnations;
  }

  public synchronized Optional<Encryption> encryption() {
    if (encryption == null) {
      encryption = Encryption.of(settings, storeCredentials.access().rsaPassphrase()).orElse(null);
    }
    return Optional.ofNullable(encryption);
  }

  public VolumeSettings settings() {
    return settings;
  }

  /** The kind of object store that is used. */
  public String storage() {
    return storeCredentials.access().storage().isEmpty()
        ? settings.storage()
        : storeCredentials.access().storage().toLowerCase(Locale.ROOT);
  }

  public String uuid() {
    return settings.uuid();
  }

  /**
   * Makes the store's client now, and not for the first who needs it. That takes a while, and
   * cached data does without.
   */
  public void prepareStore() {
    var _ = store();
  }

  public MetadataReader source() {
    return source;
  }

  public synchronized ObjectStore store() {
    if (store == null) {
      store =
          storeCredentials
              .storeConfig(settings)
              .open(limits, () -> storeCredentials.storeConfig(settings));
    }
    return store;
  }

  @Override
  public synchronized void close() {
    engine.close();
    if (store != null) {
      store.close();
    }
  }

  public long liveSessions() {
    return failFastEngine.sessions().countLive();
  }

  /** Whether the stored settings differ from those that this was opened with. */
  public boolean hasNewSettings() {
    return !failFastEngine.settings().read().toJson().equals(settings().toJson());
  }

  /** The metadata engine's URL, without its password. */
  public String metaUrl() {
    return engine.url();
  }

  /** Where the cache groups and warm-ups of the volume keep their state. Its calls fail quickly. */
  public Coordinator coordinator() {
    return failFastEngine.coordinator(uuid());
  }
}
