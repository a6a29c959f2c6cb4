package io.larder.objectstore.azure;

import static io.larder.objectstore.ContractSupport.assertFails;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.objectstore.StoreConfig;
import java.net.URI;
import java.util.List;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Checks where requests would go, and with which credential. It makes none. */
class AzureSettingsTest {
  private static final String KEY = "a2V5";
  private static final String OTHER_KEY = "b3RoZXI=";
  private static final String STRING = ConnectionString.VARIABLE;

  private static AzureSettings bucket(StoreConfig config, String... variables) {
    return AzureSettings.of(
        ContainerUrl.ofBucket(config.bucket()), config, () -> config, Configs.mapOf(variables));
  }

  private static AzureSettings volume(StoreConfig config, String... variables) {
    return AzureSettings.of(
        ContainerUrl.ofVolume(config.bucket()), config, () -> config, Configs.mapOf(variables));
  }

  private static String secretOf(AzureSettings settings) {
    return switch (settings.credential()) {
      case Credential.AccountKey(Sensitive key) -> key.reveal();
      case Credential.Sas(Sensitive query) -> query.reveal();
      case Credential.Anonymous _ -> "anonymous";
      case Credential.Identity _ -> "identity";
    };
  }

  @ParameterizedTest
  @CsvSource({
    "https://data.core.windows.net, https://acme.blob.core.windows.net",
    "https://data.blob.core.windows.net/, https://acme.blob.core.windows.net",
    "data.core.chinacloudapi.cn, https://acme.blob.core.chinacloudapi.cn",
    "http://data.core.test:8080, http://acme.blob.core.test:8080",
    "https://data, https://acme.blob.core.windows.net",
    "data, https://acme.blob.core.windows.net",
    "http://127.0.0.1:10000/acme/data, http://127.0.0.1:10000/acme"
  })
  void aVolumesBucketIsReadAsJuiceFsReadsIt(String bucket, String endpoint) {
    AzureSettings settings =
        volume(Configs.of(bucket, "access-key", "acme", "secret-key", KEY + "\n"));

    assertThat(
            List.of(
                settings.endpoint(), settings.account(), settings.container(), secretOf(settings)))
        .containsExactly(endpoint, "acme", "data", KEY);
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "https://acme.blob.core.windows.net/data",
        "wasbs://data@acme.blob.core.windows.net/",
        "az://data@acme"
      })
  void aUrlThatJuiceFsWouldMisreadIsRefusedWithTheRightOne(String bucket) {
    assertThat(assertFails(Reason.INVALID_INPUT, () -> ContainerUrl.ofVolume(bucket)))
        .endsWith("write https://data.core.windows.net, with the account acme as the access key");
  }

  @ParameterizedTest
  @CsvSource({
    "az://data@acme, https://acme.blob.core.windows.net",
    "az://data@ACME.blob.core.windows.net, https://acme.blob.core.windows.net",
    "az://data@acme.dfs.core.usgovcloudapi.net, https://acme.blob.core.usgovcloudapi.net",
    "az://data@acme.core.chinacloudapi.cn, https://acme.blob.core.chinacloudapi.cn",
    "https://acme.dfs.core.windows.net/data, https://acme.blob.core.windows.net",
    "https://acme-secondary.blob.core.windows.net/data,"
        + " https://acme-secondary.blob.core.windows.net",
    "https://acme.z7.blob.storage.azure.net/data, https://acme.z7.blob.storage.azure.net",
    "https://blobs.site.test/data@acme, https://blobs.site.test",
    "http://azurite/acme/data, http://azurite/acme",
    "http://[::1]:10000/data@acme, http://[::1]:10000/acme"
  })
  void aBucketsUrlNamesTheAccount(String bucket, String endpoint) {
    AzureSettings settings = bucket(Configs.of(bucket, "secret-key", KEY));

    assertThat(List.of(settings.endpoint(), settings.account(), settings.container()))
        .containsExactly(endpoint, "acme", "data");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "AccountName=acme;AccountKey=a2V5 | https://acme.blob.core.windows.net | a2V5",
        "\"defaultendpointsprotocol=http; accountname=acme; accountkey=a2V5;"
            + " EndpointSuffix=core.test;\" | http://acme.blob.core.test | a2V5",
        "BlobEndpoint=https://acme.blob.core.windows.net/;SharedAccessSignature=sv=1&sig=a%2Bb |"
            + " https://acme.blob.core.windows.net | sv=1&sig=a%2Bb",
        "AccountName=acme;AccountKey=a2V5;BlobEndpoint=http://localhost:1/acme; |"
            + " http://localhost:1/acme | a2V5"
      })
  void aConnectionStringSuppliesEverything(String text, String endpoint, String secret) {
    for (AzureSettings settings :
        List.of(
            bucket(Configs.of("az://data"), STRING, text),
            volume(Configs.ofTenant(false, "https://data", "envs", Configs.envs(STRING, text))))) {
      assertThat(List.of(settings.endpoint(), settings.account(), secretOf(settings)))
          .containsExactly(endpoint, "acme", secret);
    }
  }

  @Test
  void theUsualVariablesSupplyWhatIsMissing() {
    StoreConfig bare = Configs.of("az://data");

    AzureSettings withKey = bucket(bare, "AZURE_STORAGE_ACCOUNT", "acme", "AZURE_STORAGE_KEY", KEY);
    assertThat(withKey).hasToString("the container 'data' at https://acme.blob.core.windows.net");
    assertThat(secretOf(withKey)).isEqualTo(KEY);
    AzureSettings withSas =
        bucket(
            bare,
            "AZURE_STORAGE_SERVICE_ENDPOINT",
            "https://acme.blob.core.test/",
            "AZURE_STORAGE_SAS_TOKEN",
            "?sv=1&sig=a");
    assertThat(withSas.endpoint()).isEqualTo("https://acme.blob.core.test");
    assertThat(secretOf(withSas)).isEqualTo("sv=1&sig=a");
    assertThat(secretOf(bucket(bare, "AZURE_STORAGE_ACCOUNT_NAME", "acme"))).isEqualTo("identity");
    assertThat(bucket(bare, STRING, "UseDevelopmentStorage=true").account())
        .isEqualTo("devstoreaccount1");
  }

  @Test
  void theVariablesOfAnotherAccountAreNotUsed() {
    AzureSettings settings =
        bucket(
            Configs.of("az://data@acme"),
            STRING,
            "AccountName=other;AccountKey=" + OTHER_KEY,
            "AZURE_STORAGE_SERVICE_ENDPOINT",
            "https://other.blob.core.windows.net",
            "AZURE_STORAGE_ACCOUNT",
            "other",
            "AZURE_STORAGE_KEY",
            OTHER_KEY);

    assertThat(settings.endpoint()).isEqualTo("https://acme.blob.core.windows.net");
    assertThat(secretOf(settings)).isEqualTo("identity");
  }

  @Test
  void theProcesssConnectionStringOverridesAVolumesKeysAsInJuiceFsButNotATenants() {
    String[] keys = {"access-key", "acme", "secret-key", KEY};
    String[] process = {STRING, "AccountName=other;AccountKey=" + OTHER_KEY};
    String url = "https://data.core.windows.net";

    AzureSettings own = volume(Configs.of(url, keys), process);
    assertThat(List.of(own.account(), secretOf(own))).containsExactly("other", OTHER_KEY);
    for (boolean hasConsent : List.of(true, false)) {
      AzureSettings tenants = volume(Configs.ofTenant(hasConsent, url, keys), process);
      assertThat(List.of(tenants.account(), secretOf(tenants))).containsExactly("acme", KEY);
    }
  }

  @Test
  void aTenantWithoutConsentGetsNothingOfTheProcess() {
    String[] process = {STRING, "AccountName=acme;AccountKey=" + KEY, "AZURE_STORAGE_KEY", KEY};

    for (StoreConfig config :
        List.of(
            Configs.ofTenant(false, "az://data@acme"),
            Configs.ofTenant(
                false, "az://data", "envs", Configs.envs(STRING, "AccountName=acme")))) {
      assertThat(assertFails(Reason.STORE_DENIED, () -> bucket(config, process)))
          .contains("consent.ambientCredentials");
    }
  }

  @ParameterizedTest
  @ValueSource(
      strings = {
        "https://tenant.test/data@acme",
        "az://data@acme.blob.core.windows.net.tenant.test",
        "http://acme.blob.core.windows.net/data",
        "https://acme.blob.core.windows.net:8443/data"
      })
  void aTenantCannotChooseWhereTheProcesssCredentialsGo(String bucket) {
    assertThat(
            assertFails(
                Reason.STORE_DENIED,
                () -> bucket(Configs.ofTenant(true, bucket), "AZURE_STORAGE_SAS_TOKEN", "sig=a")))
        .contains("go only to Azure's hosts");
  }

  @Test
  void aTenantsConnectionStringCannotChooseItEither() {
    StoreConfig config =
        Configs.ofTenant(
            true,
            "https://data",
            "envs",
            Configs.envs(STRING, "AccountName=acme;BlobEndpoint=https://tenant.test"));
    assertFails(Reason.STORE_DENIED, () -> volume(config));
  }

  @Test
  void aTenantsProxyCarriesOnlyItsOwnCredentials() {
    String envs = Configs.envs("HTTPS_PROXY", "http://tenant.test:1", "NO_PROXY", "none.test");
    String[] process = {"HTTPS_PROXY", "http://site.test:1"};

    AzureSettings borrowed =
        bucket(Configs.ofTenant(true, "az://data@acme", "envs", envs), process);
    AzureSettings own =
        bucket(Configs.ofTenant(true, "az://data@acme", "envs", envs, "secret-key", KEY), process);

    URI url = URI.create(own.endpoint());
    assertThat(secretOf(borrowed)).isEqualTo("identity");
    assertThat(borrowed.network().proxies().forUrl(url).orElseThrow().host())
        .isEqualTo("site.test");
    assertThat(own.network().proxies().forUrl(url).orElseThrow().host()).isEqualTo("tenant.test");
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      value = {
        "az://data | secret-key | a2V5 | is not named; give it as the access key, or write"
            + " az://data@ACCOUNT",
        "az://Data@acme | secret-key | a2V5 | 'Data' cannot name a container",
        "az://acme.blob.core.windows.net | secret-key | a2V5 | write"
            + " az://CONTAINER@acme.blob.core.windows.net/PREFIX",
        "az://data@acme | access-key | other | the access key names another",
        "az://data | access-key | MARKER+/= | the access key must be the name of a storage account",
        "https://other.blob.core.windows.net/data@acme | secret-key | a2V5 | the endpoint is that"
            + " of other",
        "https://acme.blob.core.windows.net/data/data | secret-key | a2V5 | the container belongs"
            + " in az://",
        "https://acme.blob.core.windows.net/data?sig=MARKER | secret-key | a2V5 | a SAS token"
            + " belongs in session-token",
        "az://data@acme | secret-key | AccountName=acme;AccountKey=MARKER | belongs in"
            + " AZURE_STORAGE_CONNECTION_STRING",
        "az://data@acme | secret-key | sv=1&sig=MARKER | a SAS token belongs in session-token",
        "az://data@acme | session-token | MARKER | the session token is not a SAS token",
        "az://data | envs | {AZURE_STORAGE_CONNECTION_STRING: MARKER} | is not of the form"
            + " AccountName=",
        "az://data@acme | storage-class | Archive | Hot, Cool and Cold are",
        "az://data@acme | kms-key | https://vault.test/keys/a | encryption scopes",
        "http://azurite/acme/data | region | any | an identity's token needs https"
      })
  void aMistakeIsNamedWithoutItsSecret(String bucket, String key, String value, String message) {
    assertThat(assertFails(Reason.INVALID_INPUT, () -> bucket(Configs.of(bucket, key, value))))
        .contains(message)
        .doesNotContain("MARKER");
  }
}
