package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.ConfigMapBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.crds.Api;
import io.larder.operator.common.ConditionSpec;
import java.time.Instant;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Records which owners have had a pod pass which gate, and when, in a ConfigMap of their namespace.
 * It lets a retry through after the WarmupJob has been deleted. An instance reads the ConfigMap at
 * most once, and serves one thread for one review.
 */
final class PassedGates {
  private static final Logger LOG = LoggerFactory.getLogger(PassedGates.class);
  private static final String CONFIG_MAP = "larder-passed-gates";
  private static final int MAX_ENTRIES = 2000;

  private final KubernetesClient client;
  private final String namespace;
  private @Nullable Map<String, String> entries;

  PassedGates(KubernetesClient client, String namespace) {
    this.client = client;
    this.namespace = namespace;
  }

  /** A key may not have the slash of {@code NAMESPACE/NAME}, and no name has an underscore. */
  private static String keyOf(String ownerUid, String warmupJob) {
    return ownerUid + "." + warmupJob.replace('/', '_');
  }

  private Map<String, String> entries() {
    if (entries == null) {
      ConfigMap stored = client.configMaps().inNamespace(namespace).withName(CONFIG_MAP).get();
      entries = new HashMap<>(stored == null ? Map.of() : stored.getData());
    }
    return entries;
  }

  boolean hasAny(List<String> ownerUids, String warmupJob) {
    return ownerUids.stream().anyMatch(uid -> entries().containsKey(keyOf(uid, warmupJob)));
  }

  /** A failure is only logged, because a quota on ConfigMaps must not hold a pod back. */
  void add(String ownerUid, String warmupJob, Instant now) {
    try {
      Map<String, String> all = entries();
      if (all.putIfAbsent(keyOf(ownerUid, warmupJob), now.toString()) != null) {
        return;
      } else if (all.size() > MAX_ENTRIES) {
        all.remove(Collections.min(all.entrySet(), Map.Entry.comparingByValue()).getKey());
      }
      client
          .resource(
              new ConfigMapBuilder()
                  .withNewMetadata()
                  .withName(CONFIG_MAP)
                  .withNamespace(namespace)
                  .addToLabels(Api.MANAGED_BY_LABEL, Api.MANAGER)
                  .endMetadata()
                  .withData(all)
                  .build())
          .fieldManager(Api.MANAGER)
          .forceConflicts()
          .serverSideApply();
    } catch (KubernetesClientException e) {
      LOG.warn(
          "a retried pod in {} may wait for a WarmupJob that has gone: {}",
          namespace,
          ConditionSpec.broken(e).message());
    }
  }
}
