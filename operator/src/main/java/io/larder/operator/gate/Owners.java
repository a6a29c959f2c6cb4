package io.larder.operator.gate;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.OwnerReference;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Objects;
import java.util.Optional;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds the controllers above a pod or a job, such as its Job, that Job's JobSet and the JobSet's
 * TrainJob. A restart replaces all but the last of them.
 */
final class Owners {
  private static final Logger LOG = LoggerFactory.getLogger(Owners.class);

  /** Owner references are a tenant's to write, and may form a cycle. */
  private static final int MAX_DEPTH = 5;

  private final KubernetesClient client;
  private final Cache<String, Optional<OwnerReference>> controllerByUid;

  Owners(Environment env, KubernetesClient client) {
    this.client = client;
    controllerByUid =
        Caffeine.newBuilder().ticker(env::nanoTime).expireAfterWrite(Duration.ofMinutes(1)).build();
  }

  static Optional<OwnerReference> controllerOf(HasMetadata object) {
    return object.getMetadata().getOwnerReferences().stream()
        .filter(owner -> Objects.equals(owner.getController(), true))
        .findFirst();
  }

  /** Returns the UIDs of the controllers, from the nearest to the top. A job is its own first. */
  List<String> of(Waiter waiter) {
    HasMetadata object = waiter.object();
    var uids = new ArrayList<String>();
    if (waiter instanceof QueuedJob) {
      uids.add(object.getMetadata().getUid());
    }
    Optional<OwnerReference> owner = controllerOf(object);
    while (owner.isPresent() && uids.size() < MAX_DEPTH) {
      uids.add(owner.get().getUid());
      owner = above(object.getMetadata().getNamespace(), owner.get());
    }
    return uids;
  }

  /** An owner that cannot be read counts as the top, so that its pod is not held back. */
  private Optional<OwnerReference> above(String namespace, OwnerReference owner) {
    try {
      return Optional.ofNullable(controllerByUid.getIfPresent(owner.getUid()))
          .orElseGet(
              () -> {
                Optional<OwnerReference> found = read(namespace, owner);
                controllerByUid.put(owner.getUid(), found);
                return found;
              });
    } catch (KubernetesClientException e) {
      LOG.debug("cannot read the {} {}: {}", owner.getKind(), owner.getName(), e.getMessage());
      return Optional.empty();
    }
  }

  private Optional<OwnerReference> read(String namespace, OwnerReference owner) {
    return JobKind.of(owner)
        .map(kind -> kind.in(client, namespace).withName(owner.getName()).get())
        .filter(found -> found.getMetadata().getUid().equals(owner.getUid()))
        .flatMap(Owners::controllerOf);
  }
}
