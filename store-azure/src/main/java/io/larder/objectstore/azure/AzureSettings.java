package io.larder.objectstore.azure;

import com.azure.storage.blob.models.AccessTier;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.net.NetworkSettings;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import io.larder.config.WorkloadIdentity;
import io.larder.objectstore.StoreConfig;
import java.util.Arrays;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Where a container is, and how requests to it are made.
 *
 * @param account empty only if the endpoint does not name it and the credential needs none
 * @param tier the access tier of uploads, or null for the account's default
 * @param encryptionScope empty for the container's default
 */
record AzureSettings(
    String endpoint,
    String account,
    String container,
    Credential credential,
    NetworkSettings network,
    @Nullable AccessTier tier,
    String encryptionScope) {
  private static final String ENDPOINT_VARIABLE = "AZURE_STORAGE_SERVICE_ENDPOINT";
  private static final List<AccessTier> TIERS =
      List.of(AccessTier.HOT, AccessTier.COOL, AccessTier.COLD);

  /**
   * Combines the URL, the configuration and, as far as that allows, the process's variables. {@code
   * current} supplies only the token of a workload identity, whose renewal needs no new settings.
   */
  static AzureSettings of(
      ContainerUrl url,
      StoreConfig config,
      Supplier<StoreConfig> current,
      Map<String, String> process) {
    StoreOptions options = config.options();
    boolean isIndependent =
        !options.mayUseAmbientCredentials() || (options.isOfTenant() && hasSecret(config));
    Optional<Credential> ownIdentity = ownIdentity(options, current, process);
    Map<String, String> variables = isIndependent ? Map.of() : process;
    if (ownIdentity.isPresent()) {
      variables = Map.of(ENDPOINT_VARIABLE, process.getOrDefault(ENDPOINT_VARIABLE, ""));
    }
    var sources = new Sources(url, config, variables);
    String account = sources.account();
    String endpoint = sources.endpoint().replace(ContainerUrl.ACCOUNT, account);
    Optional<Credential> given =
        ownIdentity.isPresent() ? Optional.empty() : sources.givenCredential();
    Credential credential =
        given.or(() -> ownIdentity).orElseGet(() -> sources.ambientCredential(account));
    if (account.isEmpty()
        && (sources.endpoint().contains(ContainerUrl.ACCOUNT)
            || credential instanceof Credential.AccountKey)) {
      throw LarderException.invalid(
          "the storage account of the container '"
              + url.container()
              + "' is not named; give it as the access key"
              + (url.isJuiceFsForm() ? "" : ", or write az://" + url.container() + "@ACCOUNT"));
    } else if (credential instanceof Credential.Identity && !endpoint.startsWith("https:")) {
      throw LarderException.invalid(
          "no key or SAS token was given for "
              + endpoint
              + ", and an identity's token needs https");
    }
    // Whoever receives or relays a token can use it, so a tenant must not decide where it goes.
    boolean isBorrowed = given.isEmpty() && (options.isOfTenant() || ownIdentity.isPresent());
    if (isBorrowed
        && !Endpoints.isMicrosofts(endpoint)
        && !sources.isProcessEndpoint(endpoint, account)) {
      throw new LarderException(
          Reason.STORE_DENIED,
          (ownIdentity.isPresent()
                  ? "the tokens of a FileSystem's identity"
                  : "Larder's own credentials")
              + " go only to Azure's hosts and to "
              + ENDPOINT_VARIABLE
              + ", so "
              + endpoint
              + " needs a key or a SAS token in the Secret");
    }
    return new AzureSettings(
        endpoint,
        account,
        url.container(),
        credential,
        isBorrowed ? EntraLogin.networkOf(process) : options.network(),
        tierOf(options.get(StoreOptions.STORAGE_CLASS)),
        scopeOf(options.get(StoreOptions.KMS_KEY)));
  }

  private static Optional<Credential> ownIdentity(
      StoreOptions options, Supplier<StoreConfig> current, Map<String, String> process) {
    return options.identity().orElse(null) instanceof WorkloadIdentity.Azure identity
        ? Optional.of(
            new Credential.Identity(
                new EntraLogin(identity, () -> current.get().options().identityToken(), process)))
        : Optional.empty();
  }

  private static boolean hasSecret(StoreConfig config) {
    return !config.secretKey().isEmpty() || !config.sessionToken().isEmpty();
  }

  private static @Nullable AccessTier tierOf(String storageClass) {
    if (storageClass.isEmpty()) {
      return null;
    }
    return TIERS.stream()
        .filter(tier -> tier.toString().equalsIgnoreCase(storageClass))
        .findFirst()
        .orElseThrow(
            () ->
                LarderException.invalid(
                    "the storage class '"
                        + storageClass
                        + "' is not an access tier of Azure that can be read; Hot, Cool and Cold"
                        + " are"));
  }

  private static String scopeOf(String kmsKey) {
    if (!kmsKey.matches("[\\w-]*")) {
      throw LarderException.invalid(
          "on Azure, kms-key is the name of one of the account's encryption scopes, and not a key's"
              + " URL");
    }
    return kmsKey;
  }

  /** Names the container in messages. */
  @Override
  public String toString() {
    return "the container '" + container + "' at " + endpoint;
  }

  /** The places that can name an account, an endpoint and a credential, and their precedence. */
  private static final class Sources {
    private final ContainerUrl url;
    private final StoreConfig config;
    private final Map<String, String> variables;
    private final boolean isAnonymous;
    private final String namedAccount;
    private final boolean isStringOwn;
    private final Optional<ConnectionString> string;

    Sources(ContainerUrl url, StoreConfig config, Map<String, String> variables) {
      this.url = url;
      this.config = config;
      this.variables = variables;
      this.isAnonymous = config.accessKey().reveal().equals(Access.ANONYMOUS);
      this.namedAccount =
          agree(
              url.account(),
              isAnonymous ? "" : checked(config.accessKey().reveal(), "the access key"),
              "the access key");
      String own = config.options().ownVariable(ConnectionString.VARIABLE);
      this.isStringOwn = !own.isBlank();
      this.string =
          Optional.of(isStringOwn ? own : variable(ConnectionString.VARIABLE))
              .filter(text -> !text.isEmpty())
              .map(ConnectionString::parse)
              .filter(
                  found ->
                      isStringOwn || url.isJuiceFsForm() || fits(found.account(), namedAccount));
    }

    /** Returns the first of these variables that is set, or an empty string. */
    private String variable(String... names) {
      return firstOf(Arrays.stream(names).map(name -> variables.getOrDefault(name, "").strip()));
    }

    private static String firstOf(Stream<String> values) {
      return values.filter(value -> !value.isEmpty()).findFirst().orElse("");
    }

    private static boolean fits(String account, String other) {
      return account.isEmpty() || other.isEmpty() || account.equals(other);
    }

    private static String agree(String account, String other, String source) {
      if (!fits(account, other)) {
        throw LarderException.invalid(
            "the bucket is in the account " + account + ", but " + source + " names another");
      }
      return account.isEmpty() ? other : account;
    }

    private static String checked(String account, String what) {
      if (!account.matches("([A-Za-z0-9]{3,24})?")) {
        throw LarderException.invalid(
            what + " must be the name of a storage account, which has 3 to 24 letters and digits");
      }
      return account.toLowerCase(Locale.ROOT);
    }

    private String accountVariable() {
      return checked(
          variable("AZURE_STORAGE_ACCOUNT", "AZURE_STORAGE_ACCOUNT_NAME"), "AZURE_STORAGE_ACCOUNT");
    }

    private String endpointVariable() {
      String text = variable(ENDPOINT_VARIABLE);
      return text.isEmpty() ? "" : Endpoints.parse(text, ENDPOINT_VARIABLE);
    }

    String account() {
      String inString =
          checked(
              string.map(ConnectionString::account).orElse(""),
              "the AccountName in " + ConnectionString.VARIABLE);
      String named =
          url.isJuiceFsForm()
              ? firstOf(Stream.of(inString, namedAccount))
              : agree(namedAccount, inString, ConnectionString.VARIABLE);
      return !named.isEmpty()
          ? named
          : firstOf(
              Stream.of(
                  Endpoints.accountIn(url.endpoint()),
                  accountVariable(),
                  Endpoints.accountIn(endpointVariable())));
    }

    String endpoint() {
      String inString = string.map(ConnectionString::endpoint).orElse("");
      String inVariable =
          fits(Endpoints.accountInHost(endpointVariable()), account()) ? endpointVariable() : "";
      return firstOf(
          Stream.of(
              url.isJuiceFsForm() ? inString : "",
              url.endpoint(),
              inString,
              inVariable,
              Endpoints.DEFAULT));
    }

    /** Whether the process's own variables name this endpoint. */
    boolean isProcessEndpoint(String endpoint, String account) {
      return Stream.concat(
              Stream.of(endpointVariable()),
              string.filter(_ -> !isStringOwn).map(ConnectionString::endpoint).stream())
          .anyMatch(own -> own.replace(ContainerUrl.ACCOUNT, account).equals(endpoint));
    }

    /** Returns the credential that the configuration holds, unless a variable overrides it. */
    Optional<Credential> givenCredential() {
      Optional<Credential> inString = string.flatMap(ConnectionString::credential);
      if (isAnonymous) {
        return Optional.of(new Credential.Anonymous());
      } else if (inString.isPresent() && (isStringOwn || url.isJuiceFsForm())) {
        return inString.filter(_ -> isStringOwn);
      }
      return Credential.keyOrSas(
          config.secretKey().reveal(),
          "the secret key",
          config.sessionToken().reveal(),
          "the session token");
    }

    Credential ambientCredential(String account) {
      if (!config.options().mayUseAmbientCredentials()) {
        throw new LarderException(
            Reason.STORE_DENIED,
            "the Secret has no account key or SAS token, and pod identity needs the FileSystem's"
                + " field identity or the chart's value consent.ambientCredentials");
      }
      return string
          .flatMap(ConnectionString::credential)
          .or(
              () ->
                  !fits(accountVariable(), account)
                      ? Optional.empty()
                      : Credential.keyOrSas(
                          variable("AZURE_STORAGE_KEY", "AZURE_STORAGE_ACCOUNT_KEY"),
                          "AZURE_STORAGE_KEY",
                          variable("AZURE_STORAGE_SAS_TOKEN"),
                          "AZURE_STORAGE_SAS_TOKEN"))
          .orElseGet(() -> new Credential.Identity(new EntraLogin(variables)));
    }
  }
}
