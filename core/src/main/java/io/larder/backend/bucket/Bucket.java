package io.larder.backend.bucket;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.retry.RetryPolicy;
import io.larder.config.Access;
import io.larder.config.BucketUrl;
import io.larder.config.Credentials;
import io.larder.config.GroupSettings;
import io.larder.config.MemoryBudget;
import io.larder.config.Options;
import io.larder.config.Settings;
import io.larder.coordination.StandaloneCoordinator;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import java.time.Duration;
import java.util.Locale;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * An open bucket: its objects under a prefix and, for cache groups, a Redis. Opening it asks
 * nobody.
 */
public final class Bucket implements AutoCloseable {

  private static final Pattern ENDPOINT =
      Pattern.compile("(?i)https?://([\\w.-]+|\\[[\\w:.]+])(:\\d{1,5})?/?");
  private static final RetryPolicy CHECK_PATIENCE = new RetryPolicy(2, Duration.ofSeconds(5));

  /** For probes, listings and changes of names, so that transfers never keep those waiting. */
  private static final int SPARE_CONNECTIONS = 2 * MemoryBudget.MOUNT_THREADS;

  private final BucketUrl url;
  private final String endpoint;
  private final Credentials credentials;
  private final BackendHealth health;
  private final BucketRequests link;
  private final @Nullable StandaloneCoordinator coordinator;

  /** Fails, with the cause, if the access makes no sense. */
  public Bucket(Environment env, Credentials credentials, Options options, BackendHealth health) {
    Access access = credentials.current();
    this.credentials = credentials;
    this.health = health;
    this.url = BucketUrl.parse(access.source());
    this.endpoint = endpointOf(access);
    check(access, options);
    var limits =
        new StoreConfig.Limits(
            options.get(Settings.MAX_DOWNLOADS)
                + options.get(Settings.MAX_UPLOADS)
                + SPARE_CONNECTIONS,
            options.get(Settings.GET_TIMEOUT),
            options.get(Settings.PUT_TIMEOUT));
    this.link =
        new BucketRequests(
            env,
            () -> new PlainBucket(this::storeConfig, limits),
            url.prefix(),
            health.downloads());
    this.coordinator =
        access.metaUrl().isEmpty()
            ? null
            : StandaloneCoordinator.open(credentials, groupId(), url.toString(), health.metadata());
  }

  private static String endpointOf(Access access) {
    if (!access.endpoint().isEmpty() && !ENDPOINT.matcher(access.endpoint()).matches()) {
      throw LarderException.invalid("the endpoint is not of the form http(s)://HOST[:PORT]");
    }
    return access.endpoint().toLowerCase(Locale.ROOT).replaceFirst("/$", "");
  }

  /** Refuses what is wrong whatever the bucket holds. */
  public static void check(Access access, Options options) {
    var _ = BucketUrl.parse(access.source());
    var _ = endpointOf(access);
    boolean isAnonymous = access.accessKey().reveal().equals(Access.ANONYMOUS);
    if (!(access.storage() + access.bucket()).isEmpty()) {
      throw LarderException.invalid(
          "storage and bucket say where a volume keeps its blocks; an s3:// URL takes an endpoint");
    } else if (access.metaUrl().isEmpty() && !options.get(GroupSettings.NAME).isEmpty()) {
      throw noCoordinator();
    } else if (lacksIdentity(access)) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the bucket has no access-key and secret-key, and this namespace is not in the chart's"
              + " value consent.ambientCredentials; a public bucket is anonymous");
    } else if (!isAnonymous && access.accessKey().isEmpty() != access.secretKey().isEmpty()) {
      throw LarderException.invalid("an access key and a secret key go together");
    } else if (!access.metaUrl().isEmpty()) {
      StandaloneCoordinator.checkUrl(access);
    }
  }

  private static boolean lacksIdentity(Access access) {
    return access.tenant()
        && access.accessKey().isEmpty()
        && !access.consent().ambientCredentials();
  }

  private static LarderException noCoordinator() {
    return LarderException.invalid(
        "the cache groups of a bucket need a Redis, as in --meta=redis://HOST:6379/1");
  }

  private StoreConfig storeConfig() {
    Access access = credentials.current();
    if (lacksIdentity(access)) {
      throw new LarderException(Reason.STORE_DENIED, "the bucket's access-key was taken away");
    }
    return new StoreConfig(
        "s3",
        (endpoint.isEmpty() ? "s3://" : endpoint + "/") + url.bucket(),
        1,
        access.accessKey(),
        access.secretKey(),
        Sensitive.NONE);
  }

  public BucketUrl url() {
    return url;
  }

  /** Names its directory on a cache disk. Buckets of one name at two endpoints share nothing. */
  public String id() {
    return "bucket-" + Hashing.shortName(endpoint + " " + url, 16);
  }

  /**
   * What the members of a group agree on. It has no endpoint, as hosts may reach one server by
   * different addresses.
   */
  public String groupId() {
    return Hashing.shortName(url.toString(), 16);
  }

  boolean hasCoordinator() {
    return coordinator != null;
  }

  /** Returns the coordinator of the bucket's cache groups, or throws if it was given none. */
  StandaloneCoordinator coordinator() {
    if (coordinator == null) {
      throw noCoordinator();
    }
    return coordinator;
  }

  /** Fails, with the cause, unless the prefix can be listed. */
  public void checkStore() {
    var _ = link.ask(CHECK_PATIENCE, store -> store.list(url.prefix(), "", 1));
  }

  /** Makes the store's client now, and not for the first who needs it. */
  public void prepareStore() {
    var _ = link.store();
  }

  BucketRequests link() {
    return link;
  }

  public BackendHealth health() {
    return health;
  }

  @Override
  public void close() {
    link.close();
    if (coordinator != null) {
      coordinator.close();
    }
  }
}
