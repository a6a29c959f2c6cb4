package io.larder.kubectl.api;

import com.fasterxml.jackson.core.JacksonException;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ListOptions;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Spelling;
import java.net.HttpURLConnection;
import java.util.Collections;
import java.util.LinkedHashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import org.jspecify.annotations.Nullable;

/**
 * Reads objects from the API server. A request that is refused or fails leaves a gap, which is
 * reported to the user, and the rest is still read. Only a server that cannot be reached, or that
 * does not accept the user at all, ends the command.
 */
public final class ClusterReader {
  /** In place of a namespace, this stands for all of them, or for none if the kind has none. */
  public static final String ANYWHERE = "";

  private final KubernetesClient client;
  private final Set<String> gaps = Collections.synchronizedSet(new LinkedHashSet<>());
  private final Set<String> unservedKinds = new TreeSet<>();

  public ClusterReader(KubernetesClient client) {
    this.client = client;
  }

  public KubernetesClient client() {
    return client;
  }

  /** What could not be looked at so far, and why. */
  public List<String> gaps() {
    return List.copyOf(gaps);
  }

  public void addGap(String what, String why) {
    gaps.add(what + ": " + why);
  }

  /** The kinds that were listed, and that the API server does not know. */
  public List<String> unservedKinds() {
    return List.copyOf(unservedKinds);
  }

  /** Returns a reader whose gaps are not reported, for what is merely nice to know. */
  public ClusterReader quietly() {
    return new ClusterReader(client);
  }

  public <T extends HasMetadata> Lookup<T> get(Class<T> kind, String namespace, String name) {
    if (!name.matches("[A-Za-z0-9][A-Za-z0-9_.:-]*")) {
      return new Lookup.Missing<>("");
    }
    try {
      T object =
          namespace.equals(ANYWHERE)
              ? client.resources(kind).withName(name).get()
              : client.resources(kind).inNamespace(namespace).withName(name).get();
      return object == null
          ? new Lookup.Missing<>(suggest(kind, namespace, name))
          : new Lookup.Found<>(object);
    } catch (KubernetesClientException e) {
      addGap(
          "the "
              + HasMetadata.getKind(kind)
              + " "
              + (namespace.equals(ANYWHERE) ? "" : namespace + "/")
              + name,
          explain(e));
      return new Lookup.Unknown<>();
    }
  }

  private String suggest(Class<? extends HasMetadata> kind, String namespace, String name) {
    return quietly()
        .list(kind, namespace, new ListOptionsBuilder().withLimit(500L).build())
        .flatMap(
            all ->
                Spelling.suggest(
                    name, all.stream().map(other -> other.getMetadata().getName()).toList()))
        .orElse("");
  }

  /** Returns empty if the objects could not be listed. */
  public <T extends HasMetadata> Optional<List<T>> list(Class<T> kind, String namespace) {
    return list(kind, namespace, "", "");
  }

  /** Lists the objects that match a label selector and a field selector, which may be empty. */
  public <T extends HasMetadata> Optional<List<T>> list(
      Class<T> kind, String namespace, String labels, String fields) {
    return list(
        kind,
        namespace,
        new ListOptionsBuilder()
            .withLabelSelector(labels.isEmpty() ? null : labels)
            .withFieldSelector(fields.isEmpty() ? null : fields)
            .build());
  }

  private <T extends HasMetadata> Optional<List<T>> list(
      Class<T> kind, String namespace, ListOptions options) {
    try {
      var all = client.resources(kind);
      return Optional.of(
          (namespace.equals(ANYWHERE)
                  ? all.inAnyNamespace().list(options)
                  : all.inNamespace(namespace).list(options))
              .getItems());
    } catch (KubernetesClientException e) {
      if (e.getCode() == HttpURLConnection.HTTP_NOT_FOUND) {
        unservedKinds.add(HasMetadata.getKind(kind));
        return Optional.of(List.of());
      }
      addGap(
          "the "
              + HasMetadata.getPlural(kind)
              + (namespace.equals(ANYWHERE) ? " of the cluster" : " in the namespace " + namespace),
          explain(e));
      return Optional.empty();
    }
  }

  private String explain(KubernetesClientException failure) {
    if (failure.getCode() == HttpURLConnection.HTTP_UNAUTHORIZED) {
      throw new LarderException(
          Reason.NOT_PERMITTED, "the API server does not accept your credentials; log in again");
    } else if (failure.getCode() <= 0 && !isUnreadableReply(failure)) {
      throw LarderException.system(
          "reach the API server at " + client.getMasterUrl().getAuthority(), failure);
    }
    return failure.getCode() == HttpURLConnection.HTTP_FORBIDDEN
        ? "forbidden"
        : LarderException.describe(failure);
  }

  /** A newer Larder may have put a value in a resource that this plugin does not know. */
  private static boolean isUnreadableReply(@Nullable Throwable failure) {
    return failure != null
        && (failure instanceof JacksonException || isUnreadableReply(failure.getCause()));
  }
}
