package io.larder.objectstore.s3;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.Proxies;
import io.larder.base.net.Trust;
import io.larder.config.StoreOptions;
import io.larder.objectstore.StoreConfig;
import io.larder.objectstore.http.HttpClients;
import java.io.IOException;
import java.net.URI;
import java.util.HashMap;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import software.amazon.awssdk.core.exception.SdkException;
import software.amazon.awssdk.services.s3.S3Client;
import software.amazon.awssdk.services.s3.model.ListObjectsV2Request;
import software.amazon.awssdk.services.s3.model.ListObjectsV2Response;
import software.amazon.awssdk.services.s3.model.S3Exception;

/**
 * Sends the requests to one bucket, and translates their failures. A server's refusal may say what
 * it wants instead: another region, the bucket's name in the host, a checksum, or its own time. The
 * request is then repeated in that way, and so are all later ones.
 */
final class S3Requests implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(S3Requests.class);
  private static final int MAX_REPEATS = 3;

  /** Each location has clients of its own, so a server may not name ever new ones. */
  private static final int MAX_LOCATIONS = 8;

  private static final Set<String> WRONG_REGION_CODES =
      Set.of(
          "AuthorizationHeaderMalformed",
          "InvalidRegion",
          "InvalidRegionName",
          "InvalidLocationConstraint");
  private static final Set<String> VIRTUAL_HOST_CODES =
      Set.of(
          "SecondLevelDomainForbidden",
          "PathStyleDomainForbidden",
          "VirtualHostDomainRequired",
          "InvalidPathAccess");

  /** A request, which may be sent more than once. */
  interface Request<T> {
    T send(Clients clients) throws IOException;
  }

  /** A {@link Request} that has no result. */
  interface Change {
    void send(Clients clients) throws IOException;
  }

  /** The two clients for one location. {@code transfers} may be the SDK's as well. */
  record Clients(S3Location location, SdkTransfers sdk, Transfers transfers) {
    S3Client s3() {
      return sdk.client();
    }
  }

  private final AwsSettings settings;
  private final S3Credentials keys;
  private final RequestOptions options;
  private final S3Tls tls;
  private final HttpClients http;
  private final boolean mayBeDirect;
  private final Map<S3Location, Clients> byLocation = new HashMap<>();
  private volatile Clients clients;

  /** It makes no request. {@code locate} reads the bucket's address. */
  S3Requests(
      Function<S3Addresses, S3Location> locate,
      Supplier<StoreConfig> current,
      StoreConfig.Limits limits,
      boolean mayBeDirect) {
    StoreConfig config = current.get();
    Map<String, String> environment = config.options().environment();
    this.settings = new AwsSettings(environment);
    S3Location location =
        locate.apply(
            new S3Addresses(config.storage(), config.options().get(StoreOptions.REGION), settings));
    this.keys =
        new S3Credentials(
            current,
            new AmbientCredentials(settings, S3Provider.named(config.storage()).keyVariables()),
            location.region());
    this.options = new RequestOptions(config.options());
    this.tls = new S3Tls(current, settings);
    // A real server checks the time in a signature, so all of this uses the real clock.
    this.http =
        new HttpClients(
            Environment.SYSTEM,
            Proxies.of(environment),
            tls,
            limits.connections(),
            limits.readTimeout());
    this.mayBeDirect = mayBeDirect;
    this.clients = clientsFor(location);
  }

  private synchronized Clients clientsFor(S3Location location) {
    return byLocation.computeIfAbsent(
        location,
        _ -> {
          var sdk = new SdkTransfers(location, keys, options, settings, http);
          Optional<URI> url = mayBeDirect ? directUrl(location, sdk) : Optional.empty();
          return new Clients(
              location,
              sdk,
              url.isEmpty()
                  ? sdk
                  : new DirectTransfers(
                      Environment.SYSTEM,
                      url.get(),
                      location.region(),
                      keys,
                      options,
                      http.of(url.get())));
        });
  }

  /**
   * Returns the URL that precedes the bucket's keys, or empty if only the SDK can reach the bucket.
   * That is so for access points, and for AWS's special kinds such as directory buckets, whose
   * names have two hyphens in a row and which are signed differently.
   */
  static Optional<URI> directUrl(S3Location location, SdkTransfers sdk) {
    String bucket = location.bucket();
    if (bucket.contains("--") || bucket.startsWith("arn:")) {
      return Optional.empty();
    }
    return location.pathStyle()
        ? location
            .endpoint()
            .map(endpoint -> URI.create(endpoint + "/" + RequestSigner.encodeKey(bucket) + "/"))
        : sdk.bucketUrl();
  }

  S3Location location() {
    return clients.location();
  }

  RequestOptions options() {
    return options;
  }

  S3Failures failures() {
    return new S3Failures(location(), keys);
  }

  /** {@code key} names the request's object or prefix in failures. */
  <T> T send(String key, Request<T> request) {
    for (int repeats = 0; ; repeats++) {
      Clients used = clients;
      try {
        return request.send(used);
      } catch (SdkException | IOException e) {
        RefusedException refusal = RefusedException.in(e);
        if (refusal == null && Trust.certificateProblem(e).isPresent()) {
          tls.reload();
        }
        if (refusal == null || repeats == MAX_REPEATS || !adapt(used.location(), refusal)) {
          throw failures().of(key, e);
        }
      }
    }
  }

  void run(String key, Change change) {
    var _ =
        send(
            key,
            used -> {
              change.send(used);
              return true;
            });
  }

  /** Sends a request that only the SDK can make. */
  <T> T call(String key, Function<S3Client, T> request) {
    return send(key, used -> request.apply(used.s3()));
  }

  /** Lists one page of the bucket. */
  ListObjectsV2Response list(String prefix, Consumer<ListObjectsV2Request.Builder> details) {
    ListObjectsV2Response page =
        send(
            prefix,
            used -> {
              try {
                return used.s3()
                    .listObjectsV2(
                        list ->
                            details.accept(list.bucket(used.location().bucket()).prefix(prefix)));
              } catch (S3Exception e) {
                RefusedException refusal = requireNonNull(RefusedException.in(e));
                throw refusal.status == 404 && refusal.code.isEmpty() ? failures().notS3() : e;
              }
            });
    // The SDK takes any well-formed document for an empty listing.
    if (page.name() == null
        && page.isTruncated() == null
        && !page.hasContents()
        && !page.hasCommonPrefixes()
        && page.keyCount() == null) {
      throw failures().notS3();
    } else if (Boolean.TRUE.equals(page.isTruncated())
        && requireNonNullElse(page.nextContinuationToken(), "").isEmpty()) {
      throw LarderException.unsupported(
          location()
              + " cuts a listing short and gives no continuation token, which ListObjectsV2"
              + " requires");
    }
    return page;
  }

  /** Returns whether the request would now be sent differently. */
  private boolean adapt(S3Location used, RefusedException refusal) {
    if (refusal.status == 404 || refusal.status >= 500) {
      return false;
    }
    Optional<String> region = refusal.region().filter(named -> !named.equals(used.region()));
    if (region.isPresent()) {
      return moveTo(used.inRegion(region.get()));
    } else if (WRONG_REGION_CODES.contains(refusal.code)
        && used.endpoint().isPresent()
        && !used.region().equals(S3Location.DEFAULT_REGION)) {
      // The region was probably meant for AWS, and nearly all other servers accept the default.
      return refusal.region().isEmpty() && moveTo(used.inRegion(S3Location.DEFAULT_REGION));
    } else if (VIRTUAL_HOST_CODES.contains(refusal.code) && used.pathStyle()) {
      return moveTo(used.withVirtualHosts());
    } else if (refusal.code.equals("MissingContentMD5")
        || (refusal.code.equals("InvalidRequest")
            && refusal
                .explanation()
                .toLowerCase(Locale.ROOT)
                .matches("(?s).*(content-md5|object lock).*"))) {
      options.requireMd5();
      return true;
    }
    // Both clients have adopted the server's time by now.
    return refusal.code.equals("RequestTimeTooSkewed");
  }

  private synchronized boolean moveTo(S3Location other) {
    if (byLocation.size() == MAX_LOCATIONS && !byLocation.containsKey(other)) {
      return false;
    } else if (!other.equals(location())) {
      LOG.debug(
          "{} wants requests for the region {}{}",
          location(),
          other.region(),
          other.pathStyle() ? "" : ", with its name in the host");
      clients = clientsFor(other);
    }
    return true;
  }

  @Override
  public synchronized void close() {
    http.close();
    keys.close();
    byLocation.values().forEach(known -> known.sdk().close());
  }
}
