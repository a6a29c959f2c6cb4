package io.larder.kubectl.api;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.fabric8.kubernetes.client.Config;
import io.larder.base.concurrent.Environment;
import io.larder.simulation.ManualEnvironment;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.util.Map;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.io.TempDir;

class KubeconfigTest {
  private static final String CLUSTERS =
      """
      clusters: [{name: a, cluster: {server: 'https://a.invalid'}}, {name: b, cluster: {server: 'https://b.invalid', proxy-url: 'http://p.invalid:1'}}]
      contexts: [{name: a, context: {cluster: a, user: u, namespace: one}}, {name: b, context: {cluster: b, user: u}}]
      current-context: a
      """;

  @TempDir Path home;

  private Path file(String name, String text) throws IOException {
    return Files.writeString(home.resolve(name), text);
  }

  private static Kubeconfig of(Path... files) {
    return new Kubeconfig(
        Environment.SYSTEM,
        Map.of("KUBECONFIG", Stream.of(files).map(Path::toString).collect(Collectors.joining(":"))),
        null);
  }

  @Test
  void theFirstFileWinsAndMissingOnesAreSkipped() throws IOException {
    file("token", "secret\n");
    Path first =
        file("first", "current-context: b\nusers: [{name: u, user: {tokenFile: token, as: jo}}]");
    Path second = file("second", CLUSTERS + "users: [{name: u, user: {token: other}}]");
    Config current = of(home.resolve("missing"), file("empty", ""), first, second).configFor(null);

    assertThat(current.getMasterUrl()).isEqualTo("https://b.invalid/");
    assertThat(current.getHttpsProxy()).isEqualTo("http://p.invalid:1");
    assertThat(current.getOauthTokenProvider().getToken()).isEqualTo("secret");
    assertThat(current.getRequestConfig().getImpersonateUsername()).isEqualTo("jo");
    assertThat(of(first, second).configFor("a").getNamespace()).isEqualTo("one");
    assertThat(
            new Kubeconfig(Environment.SYSTEM, Map.of("KUBECONFIG", first.toString()), second)
                .configFor(null)
                .getAutoOAuthToken())
        .isEqualTo("other");
  }

  @Test
  void aBrokenFileIsNotQuoted() throws IOException {
    Path broken = file("broken", "users: [{name: u, user: {token: MARKER");

    assertThatThrownBy(() -> of(broken))
        .hasMessage(broken + " is not a valid kubeconfig")
        .hasNoCause();
    assertThatThrownBy(() -> of(home.resolve("none")).configFor(null))
        .hasMessageContaining("no kubeconfig was found");
  }

  @Test
  void aCredentialPluginMayPrintWarningsAndIsRunAgainWhenItsTokenExpires() throws IOException {
    Path plugin =
        file(
            "log in",
            """
            #!/bin/sh
            echo 'a warning' >&2
            case $KUBERNETES_EXEC_INFO in *ExecCredential*) ;; *) exit 7 ;; esac
            echo run >>"$0.runs"
            printf '{"status": {"token": "%s-%s-%d", "expirationTimestamp": "2027-01-04T00:10:00Z"}}' "$1" "$WHO" "$(wc -l <"$0.runs")"
            """);
    Files.setPosixFilePermissions(plugin, PosixFilePermissions.fromString("rwx------"));
    Path config =
        file(
            "config",
            CLUSTERS
                + "users: [{name: u, user: {exec: {apiVersion: v1, command: ./log in, args: ['$x'],"
                + " env: [{name: WHO, value: jo}]}}}]");

    try (var env = new ManualEnvironment()) {
      var tokens = new Kubeconfig(env, Map.of(), config).configFor(null).getOauthTokenProvider();
      assertThat(tokens.getToken()).isEqualTo("$x-jo-1");
      env.jump(Duration.ofMinutes(11));
      assertThat(tokens.getToken()).isEqualTo("$x-jo-2");
    }
  }
}
