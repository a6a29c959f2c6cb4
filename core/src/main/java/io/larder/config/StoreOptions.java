package io.larder.config;

import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.base.net.NetworkSettings;
import io.larder.base.net.Proxies;
import io.larder.base.net.Trust;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.TreeMap;
import java.util.stream.Stream;

/**
 * What a user may say about an object store beside its address and its two keys. The values come
 * from a Secret's keys or from flags. The variables come from the Secret's {@code envs}, and take
 * precedence over the process's own.
 */
public final class StoreOptions {
  public static final String SESSION_TOKEN = "session-token";
  public static final String REGION = "region";
  public static final String CA_CERTIFICATES = "ca.crt";
  public static final String REQUESTER_PAYS = "requester-pays";
  public static final String STORAGE_CLASS = "storage-class";
  public static final String KMS_KEY = "kms-key";
  public static final String GOOGLE_CREDENTIALS = "google-credentials";

  /** The token that is exchanged for credentials of the {@link #identity}. */
  public static final String IDENTITY_TOKEN = "workload-identity-token";

  /** The encoded {@link WorkloadIdentity}. It is not among the keys that a Secret may have. */
  public static final String IDENTITY = "workload-identity";

  static final List<String> KEYS =
      List.of(
          SESSION_TOKEN,
          REGION,
          CA_CERTIFICATES,
          REQUESTER_PAYS,
          STORAGE_CLASS,
          KMS_KEY,
          GOOGLE_CREDENTIALS,
          IDENTITY_TOKEN);

  /** The variables that a Secret may set. None of them names a file or a program. */
  static final Set<String> VARIABLES =
      Set.of(
          "AWS_REGION",
          "AWS_DEFAULT_REGION",
          "MINIO_REGION",
          "JFS_S3_VHOST_STYLE",
          "http_proxy",
          "HTTP_PROXY",
          "https_proxy",
          "HTTPS_PROXY",
          "all_proxy",
          "ALL_PROXY",
          "no_proxy",
          "NO_PROXY",
          "AZURE_STORAGE_CONNECTION_STRING");

  public static final StoreOptions NONE = new StoreOptions(Map.of(), Map.of(), true, false);

  private final Map<String, String> values;
  private final Map<String, String> variables;
  private final boolean mayUseAmbientCredentials;
  private final boolean isOfTenant;

  private StoreOptions(
      Map<String, String> values,
      Map<String, String> variables,
      boolean mayUseAmbientCredentials,
      boolean isOfTenant) {
    this.isOfTenant = isOfTenant;
    this.values = Map.copyOf(values);
    this.variables = Map.copyOf(variables);
    this.mayUseAmbientCredentials = mayUseAmbientCredentials;
  }

  /** Picks the options from the values of a Secret. */
  public static StoreOptions of(Map<String, String> secret, boolean mayUseAmbientCredentials) {
    var values = new HashMap<String, String>();
    for (String key : Stream.concat(KEYS.stream(), Stream.of(IDENTITY)).toList()) {
      String value = secret.getOrDefault(key, "").strip();
      if (!value.isEmpty()) {
        values.put(key, value);
      }
    }
    var variables = new HashMap<>(JuiceFsSecret.variables(secret));
    variables.keySet().retainAll(VARIABLES);
    return new StoreOptions(values, variables, mayUseAmbientCredentials, false);
  }

  public StoreOptions ofTenant(boolean isTenant) {
    return new StoreOptions(values, variables, mayUseAmbientCredentials, isTenant);
  }

  /**
   * Whether the store's address and these options come from a Kubernetes namespace, which must not
   * learn the process's credentials even if it may use them.
   */
  public boolean isOfTenant() {
    return isOfTenant;
  }

  /** Returns the value of one of the keys, or an empty string. */
  public String get(String key) {
    return values.getOrDefault(key, "");
  }

  public boolean hasIdentity() {
    return values.containsKey(IDENTITY);
  }

  /** Returns the identity that takes the place of all keys and of the process's own credentials. */
  public Optional<WorkloadIdentity> identity() {
    return Optional.ofNullable(values.get(IDENTITY)).map(WorkloadIdentity::decode);
  }

  /** Returns the token for the {@link #identity}, and throws if there is none. */
  public Sensitive identityToken() {
    if (!values.containsKey(IDENTITY_TOKEN)) {
      throw new LarderException(
          Reason.STORE_DENIED,
          "the workload identity has no token, which belongs in the file "
              + IDENTITY_TOKEN
              + " of --secret-dir");
    }
    return new Sensitive(get(IDENTITY_TOKEN));
  }

  /** Returns a copy in which the key has this value, unless it has one already. */
  public StoreOptions withDefault(String key, String value) {
    return values.containsKey(key) ? this : with(key, value);
  }

  /** Returns a copy in which the key has this value, unless that is empty. */
  public StoreOptions with(String key, String value) {
    if (value.isEmpty()) {
      return this;
    }
    var merged = new HashMap<>(values);
    merged.put(key, value);
    return new StoreOptions(merged, variables, mayUseAmbientCredentials, isOfTenant);
  }

  /** Returns a variable as the Secret sets it, or an empty string. */
  public String ownVariable(String name) {
    return variables.getOrDefault(name, "");
  }

  /** Returns the process's variables, with those of the Secret in their place. */
  public Map<String, String> environment() {
    var merged = new HashMap<>(System.getenv());
    // Each variable for proxies has two spellings, and the Secret's one must win over both.
    variables.keySet().stream()
        .map(name -> name.toLowerCase(Locale.ROOT))
        .filter(name -> name.endsWith("_proxy"))
        .forEach(name -> merged.keySet().removeAll(List.of(name, name.toUpperCase(Locale.ROOT))));
    merged.putAll(variables);
    return merged;
  }

  /**
   * Whether the store may use credentials that the process finds by itself: in its variables and
   * files, or as its pod's or its machine's identity.
   */
  public boolean mayUseAmbientCredentials() {
    return mayUseAmbientCredentials && !hasIdentity();
  }

  /**
   * Returns the way to the store. Requests that exchange ambient credentials must use {@link
   * NetworkSettings#ofProcess} instead, since a Secret's proxy and authority together could read
   * them.
   */
  public NetworkSettings network() {
    Map<String, String> environment = environment();
    return new NetworkSettings(
        Proxies.of(environment), Trust.of(environment, get(CA_CERTIFICATES)));
  }

  /** Returns the options in plain text, under the keys of a Secret. */
  Map<String, String> reveal() {
    var revealed = new HashMap<>(values);
    if (!variables.isEmpty()) {
      revealed.put(JuiceFsSecret.VARIABLES, Json.write(new TreeMap<>(variables)));
    }
    return revealed;
  }
}
