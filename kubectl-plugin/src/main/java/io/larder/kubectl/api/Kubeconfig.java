package io.larder.kubectl.api;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.AuthInfo;
import io.fabric8.kubernetes.api.model.ExecConfig;
import io.fabric8.kubernetes.api.model.NamedAuthInfo;
import io.fabric8.kubernetes.api.model.NamedCluster;
import io.fabric8.kubernetes.api.model.NamedContext;
import io.fabric8.kubernetes.client.Config;
import io.fabric8.kubernetes.client.internal.KubeConfigUtils;
import io.larder.base.LarderException;
import io.larder.base.TextFiles;
import io.larder.base.concurrent.Environment;
import io.larder.config.Spelling;
import java.io.File;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.function.Function;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;

/**
 * Reads kubeconfig files by the rules of kubectl. Fabric8 merges the files, but left to itself it
 * would use another cluster for a misspelt context, ignore {@code tokenFile} and {@code as}, and
 * fail on a credential plugin that prints a warning or asks a question.
 */
public final class Kubeconfig {
  private record Source(Path file, io.fabric8.kubernetes.api.model.Config content) {}

  /** A named entry of a file. Its relative paths start from that file's directory. */
  private record Entry<T>(Path directory, T value) {}

  private final Environment env;
  private final Map<String, String> variables;
  private final List<Source> sources;

  /** Reads {@code explicitFile}, or else the files in KUBECONFIG, or else ~/.kube/config. */
  public Kubeconfig(Environment env, Map<String, String> variables, @Nullable Path explicitFile) {
    this.env = env;
    this.variables = variables;
    if (explicitFile != null && !Files.exists(explicitFile)) {
      throw LarderException.invalid("there is no kubeconfig " + explicitFile);
    }
    this.sources =
        (explicitFile == null ? defaultFiles() : Stream.of(explicitFile))
            .filter(Files::exists)
            .map(Path::toAbsolutePath)
            .flatMap(Kubeconfig::parse)
            .toList();
  }

  private Stream<Path> defaultFiles() {
    String listed = variables.getOrDefault("KUBECONFIG", "");
    return listed.isEmpty()
        ? Stream.of(
            Path.of(
                variables.getOrDefault("HOME", System.getProperty("user.home")), ".kube", "config"))
        : Stream.of(listed.split(File.pathSeparator, -1))
            .filter(name -> !name.isEmpty())
            .map(Path::of);
  }

  private static Stream<Source> parse(Path file) {
    if (Files.isRegularFile(file) && TextFiles.read(file).isBlank()) {
      return Stream.empty();
    }
    try {
      return Stream.of(new Source(file, KubeConfigUtils.parseConfig(file.toFile())));
    } catch (RuntimeException _) {
      // The parser's message quotes the file, which may hold a token.
      throw LarderException.invalid(file + " is not a valid kubeconfig");
    }
  }

  /** Returns the client's settings for a context, or for the current one. */
  public Config configFor(@Nullable String wantedContext) {
    if (sources.isEmpty()
        && wantedContext == null
        && variables.containsKey("KUBERNETES_SERVICE_HOST")) {
      return Config.autoConfigure(null); // The plugin runs in a pod.
    }
    NamedContext context = contextNamed(wantedContext == null ? currentContext() : wantedContext);
    String clusterName = String.valueOf(context.getContext().getCluster());
    NamedCluster cluster =
        find(source -> source.content().getClusters(), NamedCluster::getName, clusterName)
            .map(Entry::value)
            .filter(found -> found.getCluster() != null && found.getCluster().getServer() != null)
            .orElseThrow(
                () ->
                    LarderException.invalid(
                        "the kubeconfig has no server for the cluster '" + clusterName + "'"));
    Optional<Entry<NamedAuthInfo>> user =
        find(
                source -> source.content().getUsers(),
                NamedAuthInfo::getName,
                String.valueOf(context.getContext().getUser()))
            .filter(found -> found.value().getUser() != null);
    Optional<ExecConfig> exec = user.map(found -> found.value().getUser().getExec());
    user.ifPresent(found -> found.value().getUser().setExec(null));

    Config config = Config.empty();
    KubeConfigUtils.merge(
        config,
        context.getName(),
        sources.stream()
            .map(Source::content)
            .toArray(io.fabric8.kubernetes.api.model.Config[]::new));
    config.setMasterUrl(
        config.getMasterUrl().replaceFirst("^(?!\\w+://)", "https://").replaceFirst("/*$", "/"));
    useProxy(config, cluster.getCluster().getProxyUrl());
    if (config.getAuthProvider() == null) {
      config.setCurrentContext(null); // Otherwise Fabric8 reads one of the files again each minute.
    }
    user.ifPresent(found -> applyUser(config, found.value().getUser(), found.directory()));
    exec.filter(_ -> config.getAutoOAuthToken() == null)
        .ifPresent(
            plugin ->
                new CredentialPlugin(
                        env, plugin, user.orElseThrow().directory(), cluster.getCluster())
                    .applyTo(config));
    return config;
  }

  private String currentContext() {
    return sources.stream()
        .map(source -> requireNonNullElse(source.content().getCurrentContext(), ""))
        .filter(name -> !name.isEmpty())
        .findFirst()
        .orElseThrow(
            () ->
                LarderException.invalid(
                    sources.isEmpty()
                        ? "no kubeconfig was found; name one in KUBECONFIG or --kubeconfig"
                        : "the kubeconfig has no current context; name one with --context"));
  }

  private NamedContext contextNamed(String name) {
    List<String> all =
        sources.stream()
            .flatMap(source -> listOf(source.content().getContexts()))
            .map(NamedContext::getName)
            .filter(Objects::nonNull)
            .toList();
    return find(source -> source.content().getContexts(), NamedContext::getName, name)
        .map(Entry::value)
        .filter(context -> context.getContext() != null)
        .orElseThrow(
            () ->
                LarderException.invalid(
                    "the kubeconfig has no context '"
                        + name
                        + "'"
                        + Spelling.suggest(name, all).orElse("")));
  }

  /** Of several files that have the name, the first wins. */
  private <T> Optional<Entry<T>> find(
      Function<Source, List<T>> section, Function<T, String> nameOf, String name) {
    return sources.stream()
        .flatMap(
            source ->
                listOf(section.apply(source))
                    .filter(item -> name.equals(nameOf.apply(item)))
                    .map(item -> new Entry<>(requireNonNull(source.file().getParent()), item)))
        .findFirst();
  }

  private static <T> Stream<T> listOf(@Nullable List<T> items) {
    return items == null ? Stream.empty() : items.stream();
  }

  private void useProxy(Config config, @Nullable String proxyUrl) {
    if (proxyUrl != null && !proxyUrl.isEmpty()) {
      config.setHttpProxy(proxyUrl);
      config.setHttpsProxy(proxyUrl);
    } else if (!config.getMasterUrl().matches("\\w+://(localhost|127\\.[0-9.]+|\\[::1])[:/].*")) {
      config.setHttpProxy(variable("HTTP_PROXY"));
      config.setHttpsProxy(variable("HTTPS_PROXY"));
      config.setNoProxy(requireNonNullElse(variable("NO_PROXY"), "").split("\\s*,\\s*", -1));
    }
  }

  private @Nullable String variable(String name) {
    String value =
        variables.getOrDefault(name, variables.getOrDefault(name.toLowerCase(Locale.ROOT), ""));
    return value.isEmpty() ? null : value;
  }

  private static void applyUser(Config config, AuthInfo user, Path directory) {
    if (user.getTokenFile() != null) {
      Path file = directory.resolve(user.getTokenFile());
      config.setAutoOAuthToken(TextFiles.read(file).strip());
      config.setOauthTokenProvider(() -> TextFiles.read(file).strip());
    }
    if (user.getAs() != null) {
      config.setImpersonateUsername(user.getAs());
      config.setImpersonateGroups(listOf(user.getAsGroups()).toArray(String[]::new));
    }
  }
}
