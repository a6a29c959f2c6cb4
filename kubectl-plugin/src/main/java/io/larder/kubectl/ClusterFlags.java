package io.larder.kubectl;

import io.fabric8.kubernetes.client.Config;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientBuilder;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.base.Version;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.Kubeconfig;
import io.larder.kubectl.facts.ControlPlane;
import io.larder.kubectl.facts.PodCollector;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import picocli.CommandLine;

/** The flags that choose a cluster, a user and a namespace. They are named as in kubectl. */
final class ClusterFlags {
  private static final Duration REQUEST_TIMEOUT = Duration.ofSeconds(30);

  @CommandLine.Option(
      names = {"-n", "--namespace"},
      scope = CommandLine.ScopeType.INHERIT,
      paramLabel = "NAME",
      description = "The namespace. Default: the context's.")
  private @Nullable String namespace;

  @CommandLine.Option(
      names = "--context",
      scope = CommandLine.ScopeType.INHERIT,
      paramLabel = "NAME",
      description = "The kubeconfig's context to use.")
  private @Nullable String context;

  @CommandLine.Option(
      names = "--kubeconfig",
      scope = CommandLine.ScopeType.INHERIT,
      paramLabel = "FILE",
      description = "The kubeconfig to read, in place of those in KUBECONFIG.")
  private @Nullable Path kubeconfig;

  @CommandLine.Option(
      names = "--as",
      scope = CommandLine.ScopeType.INHERIT,
      paramLabel = "USER",
      description = "The user to impersonate.")
  private @Nullable String user;

  @CommandLine.Option(
      names = "--as-group",
      scope = CommandLine.ScopeType.INHERIT,
      paramLabel = "GROUP",
      description = "A group to impersonate. It can be repeated.")
  private List<String> groups = new ArrayList<>();

  @CommandLine.Option(
      names = "--larder-namespace",
      scope = CommandLine.ScopeType.INHERIT,
      paramLabel = "NAME",
      description =
          "The namespace in which Larder is installed. Default: the one that its CSIDriver names.")
  private @Nullable String larderNamespace;

  boolean hasNamespace() {
    return namespace != null;
  }

  Session connect(Host host) {
    Stream.of(namespace, larderNamespace)
        .filter(name -> name != null && !name.matches("[a-z0-9-]{1,63}"))
        .forEach(
            name -> {
              throw LarderException.invalid("'" + name + "' cannot be the name of a namespace");
            });
    if (user == null && !groups.isEmpty()) {
      throw LarderException.invalid("--as-group needs --as");
    }
    Config config = new Kubeconfig(host.env(), host.variables(), kubeconfig).configFor(context);
    if (user != null) {
      config.setImpersonateUsername(user);
      config.setImpersonateGroups(groups.toArray(String[]::new));
    }
    config.setRequestTimeout((int) REQUEST_TIMEOUT.toMillis());
    config.setRequestRetryBackoffLimit(2);
    config.setHttp2Disable(true);
    config.setUserAgent("kubectl-larder/" + Version.CURRENT);
    KubernetesClient client;
    try {
      client = new KubernetesClientBuilder().withConfig(config).build();
    } catch (KubernetesClientException | IllegalArgumentException e) {
      throw LarderException.system("use the kubeconfig's certificates or proxy", e);
    }
    String chosen =
        Stream.of(namespace, config.getNamespace())
            .filter(name -> name != null && !name.isEmpty())
            .findFirst()
            .orElse("default");
    var reader = new ClusterReader(client);
    return new Session(
        chosen,
        new PodCollector(
            host.env(),
            reader,
            host.metrics().apply(client),
            larderNamespace == null ? ControlPlane.findNamespace(reader) : larderNamespace));
  }
}
