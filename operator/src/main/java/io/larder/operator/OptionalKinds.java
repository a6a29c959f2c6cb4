package io.larder.operator;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.dsl.Listable;
import io.larder.crds.Dataset;
import io.larder.crds.Restore;
import java.net.HttpURLConnection;
import java.util.List;

/**
 * The kinds that were added after the first release. Helm does not add CRDs in an upgrade, so a
 * cluster may lack them, and everything else must work without them.
 *
 * @param namespaces where the operator may list resources; empty for all namespaces
 */
record OptionalKinds(KubernetesClient client, List<String> namespaces) {
  private static final List<Class<? extends HasMetadata>> KINDS =
      List.of(Dataset.class, Restore.class);

  List<Class<? extends HasMetadata>> missing() {
    return KINDS.stream().filter(kind -> !isInstalled(kind)).toList();
  }

  /** Returns false only if the API server says that it does not know the kind. */
  boolean isInstalled(Class<? extends HasMetadata> kind) {
    return namespaces.isEmpty()
        ? isKnown(client.resources(kind).inAnyNamespace())
        : namespaces.stream()
            .allMatch(namespace -> isKnown(client.resources(kind).inNamespace(namespace)));
  }

  private static boolean isKnown(Listable<?> resources) {
    try {
      resources.list(new ListOptionsBuilder().withLimit(1L).build());
      return true;
    } catch (KubernetesClientException e) {
      return e.getCode() != HttpURLConnection.HTTP_NOT_FOUND;
    }
  }
}
