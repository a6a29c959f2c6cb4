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
import io.larder.config.StoreOptions;
import io.larder.config.StoredAddress;
import io.larder.coordination.StandaloneCoordinator;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import java.time.Duration;
import java.util.Locale;
import java.util.function.BiFunction;
import java.util.function.Supplier;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * An open bucket: the objects under one prefix and, if it has cache groups, their coordinator.
 * Opening it makes no request.
 */
public final class Bucket implements AutoCloseable {

  private static final Pattern ENDPOINT =
      Pattern.compile("(?i)https?://([\\w.-]+|\\[[\\w:.]+])(:\\d{1,5})?(/[^?#]*)?(\\?[^#]*)?");
  private static final RetryPolicy CHECK_RETRY_POLICY = new RetryPolicy(2, Duration.ofSeconds(5));

  /**
   * The connections beyond those for uploads and downloads, so that probes, listings and namespace
   * changes never wait behind a transfer.
   */
  private static final int SPARE_CONNECTIONS = 2 * MemoryBudget.MOUNT_THREADS;

  /** The first request of a process loads the client's classes, so it may take this long. */
  private static final Duration FIRST_REQUEST_TIMEOUT = Duration.ofSeconds(5);

  /** With TLS it may also need handshakes with a token service and with two regions. */
  private static final Duration FIRST_TLS_REQUEST_TIMEOUT = Duration.ofSeconds(20);

  private final BucketUrl url;
  private final String endpoint;
  private final String storageClass;
  private final Credentials credentials;
  private final BackendHealth health;
  private final BucketRequests requests;
  private final @Nullable StandaloneCoordinator coordinator;

  /** Each request asks for the configuration, which changes only with the credentials. */
  private volatile @Nullable Resolved resolved;

  private record Resolved(Access access, StoreConfig config) {}

  /** Opens the bucket, or throws if the access is invalid. */
  public Bucket(Environment env, Credentials credentials, Options options, BackendHealth health) {
    this(env, credentials, options, health, StoreConfig::openPlain);
  }

  /** Simulations pass a factory of their own for the object store's client. */
  Bucket(
      Environment env,
      Credentials credentials,
      Options options,
      BackendHealth health,
      BiFunction<Supplier<StoreConfig>, StoreConfig.Limits, PlainBucket> storeFactory) {
    Access access = credentials.current();
    this.credentials = credentials;
    this.health = health;
    this.url = BucketUrl.parse(access.source());
    this.endpoint = endpointOf(access);
    this.storageClass = options.get(Settings.STORAGE_CLASS);
    check(access, options);
    var limits =
        new StoreConfig.Limits(
            options.get(Settings.MAX_DOWNLOADS)
                + options.get(Settings.MAX_UPLOADS)
                + SPARE_CONNECTIONS,
            options.get(Settings.GET_TIMEOUT),
            options.get(Settings.PUT_TIMEOUT));
    this.requests =
        new BucketRequests(
            env,
            () -> storeFactory.apply(this::storeConfig, limits),
            url.prefix(),
            endpoint.startsWith("http:") ? FIRST_REQUEST_TIMEOUT : FIRST_TLS_REQUEST_TIMEOUT,
            health.downloads());
    this.coordinator =
        access.metaUrl().isEmpty()
            ? null
            : StandaloneCoordinator.open(credentials, groupId(), url.toString(), health.metadata());
  }

  private static String endpointOf(Access access) {
    if (!access.endpoint().isEmpty() && !ENDPOINT.matcher(access.endpoint()).matches()) {
      throw LarderException.invalid("the endpoint is not of the form http(s)://HOST[:PORT][/PATH]");
    }
    // Only the path is case-sensitive.
    String endpoint = StoredAddress.withoutQuery(access.endpoint());
    int pathStart = (endpoint + "/").indexOf('/', "https://".length());
    return pathStart < 0
        ? ""
        : endpoint.substring(0, pathStart).toLowerCase(Locale.ROOT)
            + endpoint.substring(pathStart).replaceFirst("/+$", "");
  }

  /**
   * Returns the endpoint for a bucket's URL that the AWS variables or files name, or an empty
   * string.
   */
  public static String ambientEndpoint(String url) {
    return url.strip().matches("(?is)s3://.*") ? StoreConfig.ambientS3Endpoint().orElse("") : "";
  }

  /** Rejects an access or options that are invalid whatever the bucket holds. */
  public static void check(Access access, Options options) {
    var _ = BucketUrl.parse(access.source());
    var _ = endpointOf(access);
    boolean isAnonymous = access.accessKey().reveal().equals(Access.ANONYMOUS);
    if (!(access.storage() + access.bucket()).isEmpty()) {
      throw LarderException.invalid(
          "storage and bucket say where a volume keeps its blocks; a bucket's URL takes an"
              + " endpoint");
    } else if (access.metaUrl().isEmpty() && !options.get(GroupSettings.NAME).isEmpty()) {
      throw noCoordinator();
    } else if (lacksIdentity(access)) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the bucket has no access-key and secret-key, its FileSystem has no identity, and this"
              + " namespace is not in the chart's value consent.ambientCredentials; a public bucket"
              + " is anonymous");
    } else if (!isAnonymous
        && !BucketUrl.parse(access.source()).scheme().equals("az")
        && access.accessKey().isEmpty() != access.secretKey().isEmpty()) {
      throw LarderException.invalid("an access key and a secret key go together");
    } else if (!access.metaUrl().isEmpty()) {
      StandaloneCoordinator.checkUrl(access);
    }
  }

  private static boolean lacksIdentity(Access access) {
    return !access.storeOptions().mayUseAmbientCredentials()
        && !storeConfig(access).hasOwnCredentials();
  }

  private static LarderException noCoordinator() {
    return LarderException.invalid(
        "the cache groups of a bucket need a Redis, as in --meta=redis://HOST:6379/1");
  }

  @SuppressWarnings("ReferenceEquality")
  private StoreConfig storeConfig() {
    Access access = credentials.current();
    Resolved known = resolved;
    if (known != null && known.access() == access) {
      return known.config();
    } else if (lacksIdentity(access)) {
      throw new LarderException(Reason.STORE_DENIED, "the bucket's access-key was taken away");
    }
    StoreConfig config = storeConfig(access).withStorageClass(storageClass);
    resolved = new Resolved(access, config);
    return config;
  }

  private static StoreConfig storeConfig(Access access) {
    BucketUrl url = BucketUrl.parse(access.source());
    String endpoint = endpointOf(access);
    String query =
        access.endpoint().substring(StoredAddress.withoutQuery(access.endpoint()).length());
    return new StoreConfig(
        url.storage(),
        (endpoint.isEmpty() ? url.scheme() + "://" : endpoint + "/") + url.bucket() + query,
        1,
        access.accessKey(),
        access.secretKey(),
        new Sensitive(access.storeOptions().get(StoreOptions.SESSION_TOKEN)),
        access.storeOptions());
  }

  public BucketUrl url() {
    return url;
  }

  /**
   * Returns the name of its directory on a cache disk. It includes the endpoint, so that two
   * buckets of the same name share nothing.
   */
  public String id() {
    return "bucket-" + Hashing.shortName(endpoint + " " + url, 16);
  }

  /**
   * Returns the id on which the members of a group must agree. It leaves out the endpoint, because
   * hosts may reach one server by different addresses.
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

  /** Throws unless the prefix can be listed. */
  public void checkStore() {
    var _ = requests.query(CHECK_RETRY_POLICY, store -> store.list(url.prefix(), "", 1));
  }

  /** Creates the object store's client now, so that the first request does not wait for that. */
  public void prepareStore() {
    var _ = requests.store();
  }

  BucketRequests requests() {
    return requests;
  }

  public BackendHealth health() {
    return health;
  }

  @Override
  public void close() {
    requests.close();
    if (coordinator != null) {
      coordinator.close();
    }
  }
}
