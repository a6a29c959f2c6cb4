package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.ListOptionsBuilder;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.informers.SharedIndexInformer;
import io.fabric8.kubernetes.client.informers.cache.BasicItemStore;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.larder.base.concurrent.Environment;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Jobs;
import java.net.HttpURLConnection;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Caches the jobs that are in one of Kueue's queues and wait for a warm-up. It watches only the
 * kinds that are installed, and only the jobs that name a queue, of which it keeps the metadata.
 */
final class QueuedJobs implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(QueuedJobs.class);
  private static final Duration DISCOVERY_INTERVAL = Duration.ofMinutes(1);
  private static final long LIST_PAGE_SIZE = 100;

  /** An empty namespace stands for all of them. */
  private record Scope(JobKind kind, String namespace) {}

  private final Environment env;
  private final KubernetesClient client;
  private final List<String> namespaces;
  private final Map<Scope, SharedIndexInformer<GenericKubernetesResource>> informers =
      new ConcurrentHashMap<>();
  private long nextDiscoveryNanos;

  private static final class TrimmingStore extends BasicItemStore<GenericKubernetesResource> {
    private final JobKind kind;

    TrimmingStore(JobKind kind) {
      super(Cache::metaNamespaceKeyFunc);
      this.kind = kind;
    }

    @Override
    public GenericKubernetesResource put(String key, GenericKubernetesResource job) {
      kind.setTypeOf(job);
      job.getAdditionalProperties().clear();
      job.getMetadata().setManagedFields(List.of());
      job.getMetadata()
          .getAnnotations()
          .keySet()
          .retainAll(Set.of(QueuedJob.GATES_ANNOTATION, GateDecision.TIMEOUT_ANNOTATION));
      return super.put(key, job);
    }
  }

  /** An empty list of namespaces stands for all of them. */
  QueuedJobs(Environment env, KubernetesClient client, List<String> namespaces) {
    this.env = env;
    this.client = client;
    this.namespaces = namespaces.isEmpty() ? List.of("") : namespaces;
    nextDiscoveryNanos = env.nanoTime();
  }

  /**
   * Once a minute, starts watching the kinds that have been installed, and stops for those that
   * have gone. Only one thread may call it.
   */
  void discoverKinds() {
    if (env.nanoTime() - nextDiscoveryNanos < 0) {
      return;
    }
    nextDiscoveryNanos = env.nanoTime() + DISCOVERY_INTERVAL.toNanos();
    informers.forEach(
        (scope, informer) -> {
          if (!informer.isWatching()) {
            informers.remove(scope);
            informer.close();
          }
        });
    for (JobKind kind : JobKind.values()) {
      for (String namespace : namespaces) {
        var scope = new Scope(kind, namespace);
        if (!informers.containsKey(scope) && !watchIfInstalled(scope)) {
          break;
        }
      }
    }
  }

  /** Returns false if the cluster does not have the kind. */
  private boolean watchIfInstalled(Scope scope) {
    var all = scope.kind().resources(client);
    var jobs =
        scope.namespace().isEmpty() ? all.inAnyNamespace() : all.inNamespace(scope.namespace());
    try {
      // An informer would log an error for a kind that is missing.
      jobs.list(new ListOptionsBuilder().withLimit(1L).build());
      informers.put(
          scope,
          jobs.withLabel(Jobs.QUEUE_LABEL)
              .withLimit(LIST_PAGE_SIZE)
              .runnableInformer(0)
              .itemStore(new TrimmingStore(scope.kind()))
              .run());
    } catch (KubernetesClientException e) {
      if (e.getCode() == HttpURLConnection.HTTP_NOT_FOUND) {
        return false;
      }
      LOG.warn("cannot watch the jobs in Kueue's queues: {}", ConditionSpec.broken(e).message());
    }
    return true;
  }

  Stream<Waiter> list() {
    return informers.entrySet().stream()
        .flatMap(
            entry ->
                entry.getValue().getStore().list().stream()
                    .map(job -> new QueuedJob(entry.getKey().kind(), job)));
  }

  @Override
  public void close() {
    informers.values().forEach(SharedIndexInformer::close);
  }
}
