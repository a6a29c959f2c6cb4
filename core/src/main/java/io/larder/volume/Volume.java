package io.larder.volume;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.config.Access;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.fs.Source;
import io.larder.meta.MetaUrl;
import io.larder.meta.Redis;
import io.larder.meta.Superblock;
import io.larder.meta.VolumeSettings;
import io.larder.store.ObjectStore;
import io.larder.store.StoreConfig;
import java.util.Optional;
import java.util.function.Function;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** An open volume: its Redis, its settings and, from the first use on, its object store. */
public final class Volume implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Volume.class);

  private final Redis redis;
  private final VolumeSettings settings;
  private final Source source;
  private final Supplier<ObjectStore> storeOpener;
  private @Nullable ObjectStore store;

  private Volume(Redis redis, VolumeSettings settings, Access access, Options options) {
    this.redis = redis;
    this.settings = settings;
    this.source = new VolumeSource(redis.withRetries(options.get(Settings.IO_RETRIES)), settings);
    this.storeOpener =
        () ->
            storeConfig(settings, access)
                .open(options.get(Settings.MAX_DOWNLOADS), options.get(Settings.GET_TIMEOUT));
  }

  /** Fails at once, with the cause, if Redis does not hold a volume that Larder can read. */
  public static Volume open(Access access, Options options) {
    Redis redis = connect(access);
    try {
      VolumeSettings settings = new Superblock(redis).read();
      if (!access.name().isEmpty() && !access.name().equals(settings.name())) {
        throw new LarderException(
            Reason.WRONG_VOLUME,
            "Redis at "
                + redis.url()
                + " holds the volume '"
                + settings.name()
                + "', not '"
                + access.name()
                + "'");
      }
      return new Volume(redis, settings, access, options);
    } catch (RuntimeException e) {
      redis.close();
      throw e;
    }
  }

  public static Redis connect(Access access) {
    return Redis.at(MetaUrl.parse(access.metaUrl(), access.metaPassword()));
  }

  /** What the user gave takes the place of what the volume has stored. */
  private static StoreConfig storeConfig(VolumeSettings settings, Access access) {
    String storage = access.storage().isEmpty() ? settings.storage() : access.storage();
    String bucket = access.bucket().isEmpty() ? settings.bucket() : access.bucket();
    StoreConfig config =
        access.secretKey().isEmpty() && access.accessKey().isEmpty()
            ? new StoreConfig(
                storage,
                bucket,
                settings.accessKey(),
                settings.secretKey(),
                settings.sessionToken())
            : new StoreConfig(
                storage,
                bucket,
                access.accessKey().or(settings.accessKey()),
                access.secretKey(),
                Sensitive.NONE);
    if (!access.tenant() && config.storage().equals("minio") && config.accessKey().isEmpty()) {
      Function<String, Sensitive> variable =
          name -> new Sensitive(System.getenv().getOrDefault(name, ""));
      return new StoreConfig(
          storage,
          bucket,
          variable.apply("MINIO_ACCESS_KEY"),
          variable.apply("MINIO_SECRET_KEY"),
          Sensitive.NONE);
    }
    if (access.tenant() && config.isDirectory()) {
      throw LarderException.unsupported(
          "the volume '"
              + settings.name()
              + "' keeps its blocks in a directory, which is not supported in Kubernetes");
    }
    if (access.tenant() && config.accessKey().isEmpty()) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "neither the Secret nor the volume has an access-key and a secret-key, and the"
              + " credentials of a node are never used");
    }
    return config;
  }

  /** The key of the object that says which volume a bucket's prefix belongs to. */
  static String markerKey(String volumeName) {
    return volumeName + "/juicefs_uuid";
  }

  /** Fails, with the cause, unless the bucket can be read and holds this volume. */
  public void checkStore() {
    Optional<String> marker = store().probe(markerKey(settings.name()));
    if (marker.isPresent() && !marker.get().strip().equals(settings.uuid())) {
      throw new LarderException(
          Reason.WRONG_VOLUME,
          store() + " holds another volume that is also called '" + settings.name() + "'");
    }
    if (marker.isEmpty()
        && source.usage().usedInodes() > 0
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

  /** Connections that fail quickly, for background work that will come round again. */
  public Redis redis() {
    return redis;
  }

  public VolumeSettings settings() {
    return settings;
  }

  public Source source() {
    return source;
  }

  synchronized ObjectStore store() {
    if (store == null) {
      store = storeOpener.get();
    }
    return store;
  }

  @Override
  public synchronized void close() {
    redis.close();
    if (store != null) {
      store.close();
    }
  }
}
