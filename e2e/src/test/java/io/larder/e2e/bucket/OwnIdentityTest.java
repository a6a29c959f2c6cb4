package io.larder.e2e.bucket;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.awaitility.Awaitility.await;

import com.google.gson.Gson;
import io.larder.e2e.support.Build;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Azurite;
import io.larder.testkit.Command;
import io.larder.testkit.EntraStub;
import io.larder.testkit.ForwardProxy;
import io.larder.testkit.GcsEmulator;
import io.larder.testkit.GoogleStub;
import io.larder.testkit.GoogleStub.Reply;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.StsStub;
import io.larder.testkit.TestAuthority;
import io.larder.testkit.TestBucket;
import io.larder.testkit.TlsFront;
import java.io.IOException;
import java.net.URI;
import java.net.URLDecoder;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.time.Duration;
import java.time.Instant;
import java.time.temporal.ChronoUnit;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.Supplier;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Runs mounts with a FileSystem's identity as the operator gives it to pods, and replaces their
 * token as the kubelet does. The clouds' token services are stubs under their real names, which
 * only the test's proxy knows. The process has credentials of its own too, which it must never use.
 */
@Tag("long")
class OwnIdentityTest {
  private static final String AWS_STS = "sts.eu-west-1.amazonaws.com";
  private static final String GOOGLE_STS = "sts.googleapis.com";
  private static final String GOOGLE_IAM = "iamcredentials.googleapis.com";
  private static final String ENTRA = "login.microsoftonline.com";
  private static final TestAuthority AUTHORITY = new TestAuthority();
  private static final TestAuthority.Issued CERTIFICATE =
      AUTHORITY.issue(Machine.ADDRESS, AWS_STS, GOOGLE_STS, GOOGLE_IAM, ENTRA);
  private static final Duration LIFETIME = Duration.ofSeconds(2);

  private final Path secret = Machine.scratch("secret");
  private final Path root = Machine.scratch("mount");
  @AutoClose private final ForwardProxy proxy = new ForwardProxy();
  @AutoClose private final ForwardProxy secretsProxy = new ForwardProxy();

  @BeforeEach
  void writeSecret() throws IOException {
    write("workload-identity-token", "first");
    write("envs", "{HTTPS_PROXY: '" + secretsProxy.url() + "'}");
  }

  private void write(String key, String value) throws IOException {
    Files.move(
        Files.writeString(secret.resolve("new"), value),
        secret.resolve(key),
        StandardCopyOption.ATOMIC_MOVE);
  }

  private static String identity(String cloud, Map<String, String> fields) {
    return new Gson().toJson(Map.of("version", 1, cloud, fields));
  }

  private static String aws(String role) {
    return identity("aws", Map.of("roleArn", role, "stsEndpoint", ""));
  }

  private Command as(String identity, String command, Object... arguments) {
    return Larder.command(command, "--secret-dir=" + secret, arguments)
        .withEnv("LARDER_WORKLOAD_IDENTITY", identity)
        .withEnv("https_proxy", proxy.url())
        .withEnv("HTTPS_PROXY", proxy.url())
        .withEnv("no_proxy", Machine.ADDRESS)
        .withEnv("NO_PROXY", Machine.ADDRESS)
        .withEnv("AWS_CA_BUNDLE", "")
        .withEnv("SSL_CERT_FILE", AUTHORITY.certificateFile().toString())
        .withEnv("AWS_EC2_METADATA_DISABLED", "true")
        .withEnv("AWS_ACCESS_KEY_ID", "OF-THE-PROCESS")
        .withEnv("AWS_SECRET_ACCESS_KEY", "s")
        .withEnv("NO_GCE_CHECK", "true")
        .withEnv("GOOGLE_APPLICATION_CREDENTIALS", "/nonexistent")
        .withEnv("AZURE_TOKEN_CREDENTIALS", "EnvironmentCredential")
        .withEnv("AZURE_CLIENT_ID", "of-the-process")
        .withEnv("AZURE_CLIENT_SECRET", "of-the-process")
        .withEnv("AZURE_STORAGE_KEY", Azurite.KEY);
  }

  private Command mountAs(String identity, Object... arguments) {
    return as(identity, "mount", Build.newCacheFlags(), arguments, root);
  }

  /** Writes files until the mount has exchanged its second token, and then one more. */
  private void writeThroughARenewal(Command command, Supplier<String> lastExchange)
      throws IOException {
    try (var mount = new Mount(root, command.start().untilLogged("is ready"))) {
      mount.run("echo before >before");
      assertThat(lastExchange.get()).contains("first");
      write("workload-identity-token", "second");
      await()
          .atMost(Duration.ofMinutes(1))
          .until(
              () -> {
                mount.run("echo meanwhile >meanwhile");
                return lastExchange.get().contains("second");
              });
      assertThat(mount.run("echo after >after; cat before after")).isEqualTo("before\nafter");
      assertThat(mount.daemon().log()).doesNotContain("credentials have changed", "WARN");
    }
    assertThat(secretsProxy.targets()).isEmpty();
  }

  /** The SDK stops using keys a minute before they expire. */
  private static StsStub newSts() {
    return new StsStub(
        token -> Optional.of("data").filter(_ -> List.of("first", "second").contains(token)),
        LIFETIME.plusSeconds(63));
  }

  private static void assertRefused(Command command, String... parts) {
    Command.Result result = command.run();
    assertThat(result.exitCode()).isNotZero();
    assertThat(result.err()).hasLineCount(1).contains(parts);
  }

  @Test
  void aVolumeInS3IsReachedAsTheRoleAndNotWithTheKeysThatItStores() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.MOTO);
    String metaUrl = RedisServer.shared().newDatabase();
    Larder.command(
            "format",
            "--bucket=" + bucket.endpoint() + "/" + bucket.name(),
            "--access-key=STORED",
            "--secret-key=s",
            metaUrl,
            "volume")
        .output();
    try (StsStub sts = newSts();
        var front = new TlsFront(CERTIFICATE, sts.port())) {
      proxy.route(AWS_STS + ":443", front.port());
      write("bucket", sts.url() + "/" + bucket.name());
      write("region", "eu-west-1");
      String foreign = sts.role("foreign", "somebody-else", bucket.name());
      assertRefused(
          as(aws(foreign), "fsck", metaUrl),
          "no credentials for the role " + foreign,
          "Not authorized to perform sts:AssumeRoleWithWebIdentity");

      String role = sts.role("data", "data", bucket.name());
      writeThroughARenewal(mountAs(aws(role), metaUrl), () -> sts.acceptedTokens().getLast());
      assertThat(sts.signersOf(bucket.name())).containsOnly(role);
      assertThat(proxy.targets()).containsOnly(AWS_STS + ":443");
    }
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "data@training.iam.gserviceaccount.com"})
  void aGoogleBucketIsReachedDirectlyOrAsAServiceAccount(String email) throws IOException {
    String cluster = "projects/training/locations/europe-west4/clusters/gpu";
    String identity = identity("google", Map.of("provider", cluster, "serviceAccount", email));
    try (var google = new GoogleStub();
        var front = new TlsFront(CERTIFICATE, google.port())) {
      proxy.route(GOOGLE_STS + ":443", front.port()).route(GOOGLE_IAM + ":443", front.port());
      String url = "gs://" + GcsEmulator.newBucket();
      Supplier<Command> command =
          () ->
              mountAs(identity, "--writable", url)
                  .withEnv("CLOUDSDK_API_ENDPOINT_OVERRIDES_STORAGE", google.url());
      google.on(
          "/v1/token",
          Reply.of(400, "{\"error\":\"invalid_target\",\"error_description\":\"No such pool.\"}"));
      assertRefused(command.get(), "the FileSystem's ServiceAccount", "No such pool");

      google
          .on("/v1/token", Reply.token("federated", (int) LIFETIME.toSeconds()))
          .on(
              "/serviceAccounts/" + email + ":generateAccessToken",
              (request, _) ->
                  Reply.of(
                      request.header("authorization").equals("Bearer federated") ? 200 : 401,
                      "{\"accessToken\":\"impersonated\",\"expireTime\":\"%s\"}"
                          .formatted(
                              Instant.now().plus(LIFETIME).truncatedTo(ChronoUnit.SECONDS))));
      writeThroughARenewal(command.get(), () -> google.requests("/v1/token").getLast().body());
      assertThat(URLDecoder.decode(google.requests("/v1/token").getLast().body(), UTF_8))
          .contains(
              "subject_token=second",
              "audience=identitynamespace:training.svc.id.goog:https://container.googleapis.com/v1/"
                  + cluster);
      assertThat(google.requests("/storage/"))
          .extracting(request -> request.header("authorization"))
          .containsOnly(email.isEmpty() ? "Bearer federated" : "Bearer impersonated");
      assertThat(proxy.targets()).isSubsetOf(GOOGLE_STS + ":443", GOOGLE_IAM + ":443");

      int requests = google.requests("/").size();
      assertRefused(
          mountAs(identity, "--endpoint=" + google.url(), url), "go only to Google's endpoints");
      assertThat(google.requests("/")).hasSize(requests);
    }
  }

  @Test
  void anAzureContainerIsReachedWithAClientAssertion() throws IOException {
    String identity =
        identity("azure", Map.of("tenantId", EntraStub.TENANT, "clientId", EntraStub.CLIENT));
    try (Azurite azurite = Azurite.withTls(CERTIFICATE);
        EntraStub entra = EntraStub.authority(CERTIFICATE)) {
      proxy.route(ENTRA + ":443", URI.create(entra.url()).getPort());
      entra.setLifetime(LIFETIME);
      String container = azurite.newContainer();
      Supplier<Command> command =
          () ->
              mountAs(identity, "--writable", "az://" + container)
                  .withEnv("AZURE_STORAGE_SERVICE_ENDPOINT", azurite.endpoint());
      assertRefused(
          mountAs(identity, "--endpoint=" + azurite.endpoint(), "az://" + container),
          "go only to Azure's hosts");
      assertThat(entra.requests()).isEmpty();

      writeThroughARenewal(command.get(), () -> entra.requests().getLast());
      assertThat(azurite.get(container + "/after").body()).asString(UTF_8).isEqualTo("after\n");
      assertThat(entra.requests().getLast())
          .startsWith("/" + EntraStub.TENANT + "/")
          .contains("client_id=" + EntraStub.CLIENT, "client_assertion=second")
          .doesNotContain("of-the-process");

      entra.refuse(401, "AADSTS700213: No matching federated identity record found.");
      assertRefused(
          command.get(), "the FileSystem's identity " + EntraStub.CLIENT, "No matching federated");
    }
  }
}
