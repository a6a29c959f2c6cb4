package io.larder.objectstore.gcs;

import com.google.api.client.http.HttpRequest;
import com.google.api.client.json.gson.GsonFactory;
import com.google.api.services.storage.Storage;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.base.net.NetworkSettings;
import io.larder.base.net.Proxies;
import io.larder.base.net.Trust;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import io.larder.config.WorkloadIdentity;
import io.larder.objectstore.StoreConfig;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * The credentials and the connections that go with one version of a Secret.
 *
 * <p>An access token is as good as a key for an hour, and for every service of the cloud. So a
 * token of the process's or a FileSystem's identity goes only to a {@linkplain
 * GcsLocation.Server#TRUSTED trusted} endpoint, and only through the process's own proxies and
 * authorities.
 */
final class Session implements AutoCloseable {
  private static final StoreConfig.Limits TOKEN_LIMITS =
      new StoreConfig.Limits(2, Duration.ofSeconds(10), Duration.ofSeconds(10));
  private static final List<String> PROXY_VARIABLES =
      Stream.of("https_proxy", "http_proxy", "all_proxy", "no_proxy")
          .flatMap(name -> Stream.of(name, name.toUpperCase(Locale.ROOT)))
          .toList();

  private final List<GoogleHttpAdapter> transports = new ArrayList<>();
  private final GcsLocation location;
  private final Map<String, String> variables;
  private final boolean mayUseAmbientCredentials;
  private final Storage api;
  private final @Nullable AmbientIdentity ambient;
  private final @Nullable AccessTokens tokens;
  private final boolean isAnonymous;

  /**
   * Makes no request. {@code variables} are the process's own. {@code current} supplies only the
   * token of a workload identity, whose renewal needs no new session.
   */
  Session(
      GcsLocation location,
      StoreConfig config,
      Supplier<StoreConfig> current,
      StoreConfig.Limits limits,
      Map<String, String> variables) {
    this.location = location;
    this.variables = variables;
    this.mayUseAmbientCredentials = config.options().mayUseAmbientCredentials();
    String key = config.options().get(StoreOptions.GOOGLE_CREDENTIALS);
    this.isAnonymous = key.isEmpty() && config.accessKey().reveal().equals(Access.ANONYMOUS);
    NetworkSettings network = config.options().network();
    if (location.server() == GcsLocation.Server.EMULATOR || isAnonymous) {
      this.ambient = null;
      this.tokens = null;
    } else if (config.options().identity().orElse(null) instanceof WorkloadIdentity.Google own) {
      requireTrusted(location);
      network = networkOf(variables);
      Identity identity = FederatedIdentity.of(own, current, transport(network, TOKEN_LIMITS));
      this.ambient = null;
      this.tokens =
          new AccessTokens(
              Environment.SYSTEM::now, () -> identity, /* usesSecretsNetwork= */ false);
    } else if (!key.isEmpty()) {
      Identity identity =
          new CredentialsJson(key, "the Secret's key " + StoreOptions.GOOGLE_CREDENTIALS)
              .untrusted(transport(network, TOKEN_LIMITS));
      this.ambient = null;
      this.tokens =
          new AccessTokens(Environment.SYSTEM::now, () -> identity, /* usesSecretsNetwork= */ true);
    } else {
      requireAmbientCredentials(location, config);
      if (location.server() == GcsLocation.Server.TRUSTED) {
        network = networkOf(variables);
        this.ambient =
            new AmbientIdentity(
                Environment.SYSTEM,
                variables,
                transport(network, TOKEN_LIMITS),
                transport(networkOf(Map.of()), TOKEN_LIMITS));
        this.tokens =
            new AccessTokens(Environment.SYSTEM::now, ambient, /* usesSecretsNetwork= */ false);
      } else {
        this.ambient = null;
        this.tokens = null;
      }
    }
    this.api =
        new Storage.Builder(
                transport(network, limits),
                GsonFactory.getDefaultInstance(),
                request -> request.setNumberOfRetries(0).setInterceptor(this::authorize))
            .setRootUrl(location.endpoint() + "/")
            .setApplicationName("larder/" + Version.CURRENT)
            .build();
  }

  private static void requireTrusted(GcsLocation location) {
    if (location.server() != GcsLocation.Server.TRUSTED) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the tokens of a FileSystem's identity go only to Google's endpoints and to the one in "
              + GcsLocation.ENDPOINT_VARIABLE
              + ", and not to "
              + location.endpoint());
    }
  }

  /** Other access keys are ignored, as JuiceFS ignores them. */
  private static void requireAmbientCredentials(GcsLocation location, StoreConfig config) {
    if (config.accessKey().reveal().startsWith("GOOG")) {
      throw LarderException.unsupported(
          "HMAC keys work only with the S3 interface of Google Cloud Storage; give a volume --storage s3 --bucket https://storage.googleapis.com/%1$s, and mount an existing bucket as s3://%1$s with the endpoint https://storage.googleapis.com"
              .formatted(location.bucket()));
    } else if (!config.options().mayUseAmbientCredentials()) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the Secret has no key google-credentials for "
              + location
              + ", and pod identity needs the FileSystem's field identity or the chart's value"
              + " consent.ambientCredentials");
    }
  }

  /** Returns the values from which a session is made, so that a change of any can be noticed. */
  static List<String> inputsOf(StoreConfig config) {
    StoreOptions options = config.options();
    var inputs =
        new ArrayList<>(
            List.of(
                config.accessKey().reveal(),
                options.get(StoreOptions.GOOGLE_CREDENTIALS),
                options.get(StoreOptions.IDENTITY),
                options.get(StoreOptions.CA_CERTIFICATES),
                Boolean.toString(options.mayUseAmbientCredentials())));
    PROXY_VARIABLES.forEach(name -> inputs.add(options.ownVariable(name)));
    return inputs;
  }

  private static NetworkSettings networkOf(Map<String, String> variables) {
    return new NetworkSettings(Proxies.of(variables), Trust.of(variables, ""));
  }

  private GoogleHttpAdapter transport(NetworkSettings network, StoreConfig.Limits limits) {
    transports.add(new GoogleHttpAdapter(network, limits));
    return transports.getLast();
  }

  private void authorize(HttpRequest request) {
    if (tokens != null) {
      request.getHeaders().setAuthorization("Bearer " + tokens.get());
    }
  }

  Storage api() {
    return api;
  }

  boolean isAmbient() {
    return ambient != null;
  }

  /** Makes the next request get a new token. */
  void dropToken() {
    if (tokens != null) {
      tokens.invalidate();
    }
  }

  /** Names the requests' credentials, to follow a verb such as "refused". */
  String describeCredentials() {
    if (tokens != null) {
      return "the token of " + tokens.identity();
    }
    return isAnonymous || location.server() == GcsLocation.Server.EMULATOR
        ? "an anonymous request"
        : "an anonymous request, as the process's own identity is sent only to Google's endpoints"
            + " and to the one in "
            + GcsLocation.ENDPOINT_VARIABLE;
  }

  boolean hasCredentials() {
    return tokens != null;
  }

  /** Returns the project that owns new buckets and pays for requests, or empty if none is known. */
  Optional<String> project() {
    return Stream.<Supplier<String>>of(
            () ->
                mayUseAmbientCredentials ? variables.getOrDefault("GOOGLE_CLOUD_PROJECT", "") : "",
            () -> tokens == null ? "" : tokens.identity().project(),
            () -> ambient == null ? "" : ambient.metadata("project/project-id"))
        .map(Supplier::get)
        .filter(project -> !project.isEmpty())
        .findFirst();
  }

  /**
   * Returns the region of the machine, if the identity is the machine's, or else an empty string.
   */
  String region() {
    // The server answers in the form projects/123/zones/europe-west4-a.
    return ambient == null ? "" : ambient.metadata("instance/zone").replaceAll("^.*/|-[a-z]$", "");
  }

  @Override
  public void close() {
    transports.forEach(GoogleHttpAdapter::close);
  }
}
