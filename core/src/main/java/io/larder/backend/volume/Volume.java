package io.larder.backend.volume;

import static java.nio.charset.StandardCharsets.UTF_8;

import io.larder.backend.volume.block.Encryption;
import io.larder.backend.volume.format.VolumeSettings;
import io.larder.backend.volume.meta.Incarnations;
import io.larder.backend.volume.meta.MetaEngine;
import io.larder.backend.volume.meta.MetaReader;
import io.larder.backend.volume.meta.MetaWriter;
import io.larder.backend.volume.meta.SettingsStore;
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
import io.larder.config.StoreOptions;
import io.larder.config.StoredAddress;
import io.larder.coordination.Coordinator;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.RetryingStore;
import io.larder.objectstore.StoreConfig;
import io.larder.vfs.spi.MetadataReader;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * An open volume: its metadata engine, its settings and its object store. The store's client is
 * created at its first use.
 */
public final class Volume implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Volume.class);

  private final MetaEngine failFastEngine;
  private final MetaEngine engine;
  private final MetaReader metadata;
  private final Incarnations incarnations;
  private final MetadataReader metadataReader;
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
    this.engine = failFastEngine.with(Settings.retryPolicy(options));
    this.metadata = engine.reader();
    this.incarnations = engine.newIncarnations(settings);
    this.metadataReader =
        new VolumeMetadataReader(env, engine, metadata, incarnations, this::settings);
    // Staged blocks have uploaders of their own.
    int connections =
        options.get(Settings.MAX_DOWNLOADS)
            + 2 * options.get(Settings.MAX_UPLOADS)
            + options.get(Settings.MAX_DELETES);
    this.limits =
        new StoreConfig.Limits(
            connections, options.get(Settings.GET_TIMEOUT), options.get(Settings.PUT_TIMEOUT));
  }

  /** Opens a volume, and fails fast unless the metadata engine holds one that Larder can read. */
  public static Volume open(Environment env, Access access, Options options) {
    return open(env, new Credentials(env, access), options, new BackendHealth(env), false);
  }

  /**
   * Opens a volume. With {@code waits}, even the first call retries through an outage of the
   * metadata engine.
   */
  public static Volume open(
      Environment env,
      Credentials credentials,
      Options options,
      BackendHealth health,
      boolean waits) {
    var storeCredentials = new VolumeCredentials(credentials, options.get(Settings.STORAGE_CLASS));
    Access access = storeCredentials.access();
    MetaEngine engine = MetaEngines.open(env, credentials::current, health.metadata());
    try {
      SettingsStore stored =
          (waits ? engine.with(Settings.retryPolicy(options)) : engine).settings();
      VolumeSettings settings = stored.read();
      stored.requireSupported();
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

  /**
   * Returns the object store's configuration. Values in {@code access} override those that the
   * volume has stored.
   */
  static StoreConfig storeConfig(VolumeSettings settings, Access access) {
    String storage = access.storage().isEmpty() ? settings.storage() : access.storage();
    String bucket = access.bucket().isEmpty() ? settings.bucket() : access.bucket();
    // Another address for the bucket does not change how its objects are to be stored.
    StoreOptions options =
        access.storeOptions().withDefault(StoreOptions.STORAGE_CLASS, settings.storageClass());
    for (String key : List.of(StoreOptions.KMS_KEY, StoreOptions.REQUESTER_PAYS)) {
      options =
          options
              .withDefault(key, StoredAddress.parameter(bucket, key))
              .withDefault(key, StoredAddress.parameter(settings.bucket(), key));
    }
    Sensitive accessKey = access.accessKey().or(settings.accessKey());
    Sensitive secretKey = access.secretKey();
    var sessionToken = new Sensitive(options.get(StoreOptions.SESSION_TOKEN));
    if (access.secretKey().isEmpty() && access.accessKey().isEmpty()) {
      secretKey = settings.secretKey();
      sessionToken = sessionToken.or(settings.sessionToken());
    }
    var config =
        new StoreConfig(
            storage, bucket, settings.shards(), accessKey, secretKey, sessionToken, options);
    if (access.tenant() && config.isDirectory() && !access.consent().covers(bucket)) {
      throw LarderException.unsupported(
          "the volume '"
              + settings.name()
              + "' keeps its blocks in a directory, which needs the chart's value"
              + " consent.directoryStores");
    } else if (!options.mayUseAmbientCredentials() && !config.hasOwnCredentials()) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "neither the Secret nor the volume has an access-key and a secret-key, and pod identity"
              + " needs the FileSystem's field identity or the chart's value"
              + " consent.ambientCredentials");
    }
    return config;
  }

  /** Returns the key of the marker, the object that holds the UUID of the volume with this name. */
  static String markerKey(String volumeName) {
    return volumeName + "/juicefs_uuid";
  }

  /**
   * Reads the UUID in the bucket's marker. The result is an empty string if the marker was
   * encrypted with another key.
   */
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
   * Refuses settings whose encryption key does not decrypt the bucket's marker. If the marker
   * cannot be read, it only logs a warning.
   */
  public static void requireMarker(VolumeSettings settings, Access access) {
    Optional<Encryption> encryption = Encryption.of(settings, access.rsaPassphrase());
    Optional<String> marker;
    try (ObjectStore store =
        new RetryingStore(storeConfig(settings, access).open(VolumeFormatter.LIMITS))) {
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

  /** Whether the bucket's marker holds this volume's UUID. */
  public boolean ownsStore() {
    return readMarker(retryingStore(), settings.name(), encryption())
        .map(String::strip)
        .equals(Optional.of(settings.uuid()));
  }

  /**
   * Reloads the settings, whose limits and switches may have changed, and checks the incarnation.
   */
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

  /**
   * Whether the store refuses our access key for all requests, as opposed to one kind of request.
   */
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

  /** Returns the kind of object store in use, such as {@code s3}. */
  public String storage() {
    return storeCredentials.access().storage().isEmpty()
        ? settings.storage()
        : storeCredentials.access().storage().toLowerCase(Locale.ROOT);
  }

  public String uuid() {
    return settings.uuid();
  }

  /**
   * Creates the store's client ahead of its first use. Creating it is slow, and reads of cached
   * data do not need it.
   */
  public void prepareStore() {
    var _ = store();
  }

  public MetadataReader metadataReader() {
    return metadataReader;
  }

  /** Returns a view of the store for long tasks, which a single stray error must not end. */
  public ObjectStore retryingStore() {
    return new RetryingStore(store());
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

  /** Whether the stored settings differ from those that were last loaded. */
  public boolean hasNewSettings() {
    return !failFastEngine.settings().read().toJson().equals(settings().toJson());
  }

  /** The metadata engine's URL, without its password. */
  public String metaUrl() {
    return engine.url();
  }

  /** Returns the coordinator of the volume's cache groups and warm-ups. Its calls fail fast. */
  public Coordinator coordinator() {
    return failFastEngine.coordinator(uuid());
  }
}
