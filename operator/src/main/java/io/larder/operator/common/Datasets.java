package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.dsl.Listable;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.crds.Dataset;
import java.net.HttpURLConnection;
import java.util.List;

/**
 * Reads Datasets from the API server. Helm does not add CRDs in an upgrade, so a cluster may lack
 * this kind, and everything else must work without it.
 */
public record Datasets(KubernetesClient client) {
  /**
   * Returns false only if the API server says that it does not know the kind.
   *
   * @param namespaces where the operator may list resources; empty for all namespaces
   */
  public boolean isKindInstalled(List<String> namespaces) {
    var datasets = client.resources(Dataset.class);
    return namespaces.isEmpty()
        ? isKnown(datasets.inAnyNamespace())
        : namespaces.stream().allMatch(namespace -> isKnown(datasets.inNamespace(namespace)));
  }

  private static boolean isKnown(Listable<?> datasets) {
    try {
      datasets.list(new ListOptionsBuilder().withLimit(1L).build());
      return true;
    } catch (KubernetesClientException e) {
      return e.getCode() != HttpURLConnection.HTTP_NOT_FOUND;
    }
  }

  /** Returns the Datasets of one FileSystem. */
  public List<Dataset> of(String namespace, String fileSystem) {
    try {
      return client.resources(Dataset.class).inNamespace(namespace).list().getItems().stream()
          .filter(dataset -> dataset.getSpec().fileSystem().equals(fileSystem))
          .toList();
    } catch (KubernetesClientException e) {
      if (e.getCode() != HttpURLConnection.HTTP_NOT_FOUND) {
        throw e;
      }
      return List.of();
    }
  }

  /**
   * Returns the path of a Dataset's image, and fails unless it is a ready one of this FileSystem.
   */
  public String readyImage(String namespace, String name, String fileSystem) {
    return readyImage(namespace, name, fileSystem, name);
  }

  /** The same, with the {@code reference} by which a message names a Dataset that is missing. */
  public String readyImage(String namespace, String name, String fileSystem, String reference) {
    Dataset dataset = client.resources(Dataset.class).inNamespace(namespace).withName(name).get();
    if (dataset == null) {
      throw new LarderException(
          Reason.NO_SUCH_ENTRY, ConditionSpec.missing("Dataset", reference).message());
    }
    return dataset.readyImage(fileSystem);
  }
}
