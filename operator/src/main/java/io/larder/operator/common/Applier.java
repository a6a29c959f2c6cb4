package io.larder.operator.common;

import static java.util.Objects.requireNonNullElse;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import java.time.Duration;
import java.util.Map;
import java.util.Optional;

/**
 * Applies the objects that a resource owns. It writes only when the model or the object has
 * changed, and never over somebody else's.
 */
public final class Applier {
  /** By the object's UID: the model that was last applied, and the version that this gave. */
  private final Cache<String, String> applied;

  Applier(Environment env) {
    applied =
        Caffeine.newBuilder()
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofMinutes(10))
            .build();
  }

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

  /** The object of this name, if there is one. It must be {@link #isOurs ours}. */
  public static <T extends HasMetadata> Optional<T> find(KubernetesClient client, T model) {
    Optional<T> found = Optional.ofNullable(client.resource(model).get());
    if (found.filter(object -> !isOurs(object, model)).isPresent()) {
      throw new LarderException(
          Reason.EXISTS,
          "the "
              + model.getKind()
              + " '"
              + model.getMetadata().getName()
              + "' belongs to something else, and is in the way");
    }
    return found;
  }

  /** Leaves somebody else's object of that name alone. */
  public static void delete(KubernetesClient client, HasMetadata model) {
    Optional.ofNullable(client.resource(model).get())
        .filter(found -> isOurs(found, model))
        .ifPresent(found -> client.resource(found).delete());
  }

  /** It has the model's owner, or it has none and the model's labels. */
  private static boolean isOurs(HasMetadata object, HasMetadata model) {
    return object.getMetadata().getOwnerReferences().isEmpty()
        ? object
            .getMetadata()
            .getLabels()
            .entrySet()
            .containsAll(model.getMetadata().getLabels().entrySet())
        : model.getMetadata().getOwnerReferences().stream()
            .anyMatch(owner -> object.hasOwnerReferenceFor(owner.getUid()));
  }

  public <T extends HasMetadata> T apply(KubernetesClient client, T model) {
    String digest = Hashing.shortName(client.getKubernetesSerialization().asJson(model), 16);
    return find(client, model)
        .filter(
            found ->
                (digest + versionOf(found))
                    .equals(applied.getIfPresent(found.getMetadata().getUid())))
        .orElseGet(
            () -> {
              T result =
                  client
                      .resource(model)
                      .fieldManager(Api.MANAGER)
                      .forceConflicts()
                      .serverSideApply();
              applied.put(result.getMetadata().getUid(), digest + versionOf(result));
              return result;
            });
  }

  private static String versionOf(HasMetadata object) {
    return String.valueOf(
        requireNonNullElse(
            object.getMetadata().getGeneration(), object.getMetadata().getResourceVersion()));
  }
}
