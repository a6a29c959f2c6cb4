package io.larder.operator.common;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import java.util.Map;
import java.util.Optional;

/** Marks the objects that the operator makes, and tells them from those of somebody else. */
public final class Ownership {
  private Ownership() {}

  /** Returns the metadata of an object that Kubernetes deletes together with its owner. */
  public static ObjectMeta metadata(HasMetadata owner, String name, Map<String, String> labels) {
    return new ObjectMetaBuilder()
        .withName(name)
        .withNamespace(owner.getMetadata().getNamespace())
        .withLabels(labels)
        .addNewOwnerReference()
        .withApiVersion(owner.getApiVersion())
        .withKind(owner.getKind())
        .withName(owner.getMetadata().getName())
        .withUid(owner.getMetadata().getUid())
        .withController(true)
        .endOwnerReference()
        .build();
  }

  /**
   * Reads the object that has the model's name from the API server.
   *
   * @throws LarderException if it belongs to somebody else
   */
  public static <T extends HasMetadata> Optional<T> find(KubernetesClient client, T model) {
    return Optional.ofNullable(client.resource(model).get())
        .map(found -> requireOurs(found, model));
  }

  static <T extends HasMetadata> T requireOurs(T object, T model) {
    if (!isOurs(object, model)) {
      throw new LarderException(
          Reason.EXISTS,
          "the "
              + model.getKind()
              + " '"
              + model.getMetadata().getName()
              + "' belongs to something else, and is in the way");
    }
    return object;
  }

  /** Deletes the object that has the model's name, unless it belongs to somebody else. */
  public static void delete(KubernetesClient client, HasMetadata model) {
    Optional.ofNullable(client.resource(model).get())
        .filter(found -> isOurs(found, model))
        .ifPresent(found -> client.resource(found).delete());
  }

  /**
   * An object is ours if it has the model's owner, or if it has no owner and the model's labels.
   */
  private static boolean isOurs(HasMetadata object, HasMetadata model) {
    return object.getMetadata().getOwnerReferences().isEmpty()
        ? hasLabels(object, model.getMetadata().getLabels())
        : model.getMetadata().getOwnerReferences().stream()
            .anyMatch(owner -> object.hasOwnerReferenceFor(owner.getUid()));
  }

  static boolean hasLabels(HasMetadata object, Map<String, String> labels) {
    return object.getMetadata().getLabels().entrySet().containsAll(labels.entrySet());
  }
}
