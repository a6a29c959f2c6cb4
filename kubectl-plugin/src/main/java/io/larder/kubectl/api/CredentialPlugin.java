package io.larder.kubectl.api;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.Cluster;
import io.fabric8.kubernetes.api.model.ExecConfig;
import io.fabric8.kubernetes.client.Config;
import io.larder.base.Json;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import java.io.Console;
import java.io.File;
import java.io.IOException;
import java.nio.file.Path;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Base64;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * Runs the {@code exec} command of a kubeconfig's user. As under kubectl, the command keeps the
 * terminal, so it can ask for a login.
 */
final class CredentialPlugin {
  private record Reply(@Nullable Credential status) {}

  private record Credential(
      @Nullable String token,
      @Nullable String clientCertificateData,
      @Nullable String clientKeyData,
      @Nullable String expirationTimestamp) {}

  private final Environment env;
  private final ExecConfig exec;
  private final Path directory;
  private final Cluster cluster;
  private @Nullable Credential latest;

  CredentialPlugin(Environment env, ExecConfig exec, Path directory, Cluster cluster) {
    this.env = env;
    this.exec = exec;
    this.directory = directory;
    this.cluster = cluster;
  }

  /** A token is renewed when it expires, but a certificate is not. */
  void applyTo(Config config) {
    Credential first = credential();
    if (first.clientKeyData() != null) {
      config.setClientCertData(first.clientCertificateData());
      config.setClientKeyData(first.clientKeyData());
      config.setClientKeyAlgo(
          Config.getKeyAlgorithm(
              null, Base64.getEncoder().encodeToString(first.clientKeyData().getBytes(UTF_8))));
    }
    if (first.token() != null) {
      config.setOauthTokenProvider(() -> credential().token());
    }
  }

  private synchronized Credential credential() {
    if (latest == null
        || (latest.expirationTimestamp() != null
            && env.now().isAfter(Instant.parse(latest.expirationTimestamp())))) {
      latest = run();
    }
    return latest;
  }

  private Credential run() {
    String program = String.valueOf(exec.getCommand());
    String subject = "the kubeconfig's credential plugin " + program;
    var words =
        new ArrayList<>(
            List.of(
                program.contains(File.separator)
                    ? directory.resolve(program).toString()
                    : program));
    words.addAll(requireNonNullElse(exec.getArgs(), List.of()));
    var command =
        new ProcessBuilder(words).inheritIO().redirectOutput(ProcessBuilder.Redirect.PIPE);
    Optional.ofNullable(exec.getEnv())
        .ifPresent(
            all ->
                all.forEach(
                    variable ->
                        command.environment().put(variable.getName(), variable.getValue())));
    command.environment().put("KUBERNETES_EXEC_INFO", request());
    try {
      Process process = command.start();
      String output = new String(process.getInputStream().readAllBytes(), UTF_8);
      int exitCode = process.onExit().join().exitValue();
      if (exitCode != 0) {
        throw new LarderException(
            Reason.SYSTEM, subject + " failed with the exit code " + exitCode);
      }
      Credential credential = Json.read(output, Reply.class, "the output of " + subject).status();
      if (credential == null
          || (credential.token() == null && credential.clientKeyData() == null)) {
        throw new LarderException(Reason.SYSTEM, subject + " gave neither a token nor a key");
      }
      return credential;
    } catch (IOException e) {
      throw LarderException.system("run " + subject, e);
    }
  }

  private String request() {
    var spec = new HashMap<String, Object>();
    spec.put(
        "interactive",
        Optional.ofNullable(System.console()).filter(Console::isTerminal).isPresent()
            && !"Never".equals(exec.getInteractiveMode()));
    if (Boolean.TRUE.equals(exec.getProvideClusterInfo())) {
      var info = new HashMap<String, @Nullable Object>();
      info.put("server", cluster.getServer());
      info.put("certificate-authority-data", cluster.getCertificateAuthorityData());
      spec.put("cluster", info);
    }
    return Json.write(
        Map.of(
            "apiVersion",
            String.valueOf(exec.getApiVersion()),
            "kind",
            "ExecCredential",
            "spec",
            spec));
  }
}
