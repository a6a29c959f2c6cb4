package io.larder.operator.common;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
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
