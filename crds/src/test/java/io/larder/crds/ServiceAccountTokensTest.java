package io.larder.crds;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.api.model.ServiceAccount;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.config.Access;
import io.larder.config.StoreOptions;
import io.larder.config.WorkloadIdentity;
import io.larder.mockapi.MockApiServer;
import io.larder.testkit.EntraStub;
import io.larder.testkit.HttpStub;
import java.nio.file.Path;
import java.time.Duration;
import java.time.Instant;
import java.util.Map;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/** Tests how a FileSystem with a cloud identity gets its tokens. */
class ServiceAccountTokensTest {
  private static final String ROLE = "arn:aws:iam::123456789012:role/data";
  private static final String AWS = "{aws: {roleArn: '" + ROLE + "'}}";
  private static final String TOKEN_REQUEST =
      "POST /api/v1/namespaces/ml/serviceaccounts/data/token";
  private static final Map<String, String> SECRET = Map.of("metaurl", "redis://redis.test/1");

  private volatile Instant now = Instant.parse("2027-01-04T00:00:00Z");
  @AutoClose private final MockApiServer api = new MockApiServer(() -> now);
  private final ServiceAccountTokens tokens = new ServiceAccountTokens(() -> now);
  private final Installation chart = MockApiServer.installation("larder", Path.of("/unused"));

  @BeforeEach
  void createAccount() {
    api.create(ServiceAccount.class, "data", "");
    api.secret("data", SECRET);
  }

  private FileSystem fileSystem(String name, String account, String identity) {
    return api.create(
        FileSystem.class,
        name,
        "spec: {secretRef: {name: data}, serviceAccountName: '%s', identity: %s}"
            .formatted(account, identity));
  }

  private String tokenOf(FileSystem fileSystem, KubernetesClient client) {
    return tokens
        .get(client, fileSystem, fileSystem.workloadIdentity().orElseThrow(), "storage")
        .reveal();
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      value = {
        AWS + "| sts.amazonaws.com",
        "{google: {cluster: projects/p/locations/l/clusters/c}} | p.svc.id.goog",
        "{azure: {tenantId: "
            + EntraStub.TENANT
            + ", clientId: "
            + EntraStub.CLIENT
            + "}} | api://AzureADTokenExchange"
      })
  void theAccessHasTheIdentityAndATokenForItsCloud(String identity, String audience) {
    FileSystem fileSystem = fileSystem("data", "data", identity);
    Access access = fileSystem.access(api.client(), chart);

    assertThat(access.storeOptions().identity()).isEqualTo(fileSystem.workloadIdentity());
    assertThat(access.storeOptions().identityToken().reveal())
        .isEqualTo("ml/data [\"" + audience + "\"] 43200s #1");
    assertThat(fileSystem.access(api.client(), chart).reveal()).isEqualTo(access.reveal());
  }

  @Test
  void aTokenIsRenewedAfterTenMinutesAndOutlastsAnOutage() {
    FileSystem fileSystem = fileSystem("data", "data", AWS);
    assertThat(tokenOf(fileSystem, api.client())).endsWith("#1");
    now = now.plus(Duration.ofMinutes(9));
    assertThat(tokenOf(fileSystem, api.client())).endsWith("#1");
    now = now.plus(Duration.ofMinutes(1));
    assertThat(tokenOf(fileSystem, api.client())).endsWith("#2");

    try (var down = new HttpStub(_ -> HttpStub.Response.of(503, ""));
        KubernetesClient client = MockApiServer.connect(down.url())) {
      now = now.plus(Duration.ofHours(11));
      assertThat(tokenOf(fileSystem, client)).endsWith("#2");
      now = now.plus(Duration.ofHours(1));
      assertThatThrownBy(() -> tokenOf(fileSystem, client))
          .isInstanceOf(KubernetesClientException.class);
    }
    assertThat(tokenOf(fileSystem, api.client())).endsWith("#3");
  }

  @Test
  void withoutTheOwnersRoleTheErrorHasTheCommands() {
    FileSystem fileSystem = fileSystem("data", "data", AWS);
    tokenOf(fileSystem, api.client());
    now = now.plus(ServiceAccountTokens.RENEW_AFTER);
    api.whileForbidden(
        TOKEN_REQUEST,
        () ->
            assertThatThrownBy(() -> tokenOf(fileSystem, api.client()))
                .hasMessageContainingAll(
                    "kubectl -n ml create role larder-token-data --verb=create"
                        + " --resource=serviceaccounts/token --resource-name=data;",
                    "--serviceaccount=storage:larder-operator"
                        + " --serviceaccount=storage:larder-controller"));
  }

  @Test
  void theAccountMustExistInTheFileSystemsNamespace() {
    api.create(ServiceAccount.class, "other/theirs", "");
    assertThatThrownBy(() -> tokenOf(fileSystem("missing", "theirs", AWS), api.client()))
        .hasMessage("there is no ServiceAccount 'theirs' in the namespace ml");
    FileSystem outside = fileSystem("outside", "../../other/serviceaccounts/theirs", AWS);
    assertThat(
            api.requestsDuring(
                () ->
                    assertThatThrownBy(() -> tokenOf(outside, api.client()))
                        .hasMessageStartingWith("identity needs serviceAccountName")))
        .isEmpty();
  }

  @Test
  void keysBesideAnIdentityAreRefused() {
    api.secret(
        "data", Map.of("metaurl", "redis://redis.test/1", "access-key", "a", "secret-key", "s"));
    assertThatThrownBy(() -> fileSystem("data", "data", AWS).access(api.client(), chart))
        .hasMessageContaining("its Secret has access-key and secret-key too");
  }

  @Test
  void onlyTheFieldTurnsItOn() {
    api.secret(
        "data",
        Map.of(
            "metaurl",
            "redis://redis.test/1",
            StoreOptions.IDENTITY,
            new WorkloadIdentity.Aws(ROLE, "").encode()));
    FileSystem fileSystem = fileSystem("data", "data", "null");
    assertThat(
            api.requestsDuring(
                () ->
                    assertThat(fileSystem.access(api.client(), chart).storeOptions().identity())
                        .isEmpty()))
        .containsExactly("GET /api/v1/namespaces/ml/secrets/data");
  }
}
