package io.larder.operator.gate;

import io.fabric8.kubernetes.client.KubernetesClient;
import io.larder.operator.common.OperatorContext;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Finds the pods and the queued jobs that wait for warm-ups, and has their gates reviewed. Each
 * namespace is reviewed on a thread of its own, so that a tenant with a thousand pods or a slow
 * webhook delays no other.
 */
public final class SchedulingGateController implements AutoCloseable {
  /** How often the leader calls {@link #reviewGates} and {@link #discoverKinds}. */
  public static final Duration REVIEW_INTERVAL = Duration.ofSeconds(1);

  private static final Logger LOG = LoggerFactory.getLogger(SchedulingGateController.class);

  private final OperatorContext operator;
  private final KubernetesClient client;
  private final Owners owners;
  private final GatedPods pods;
  private final QueuedJobs jobs;
  private final Map<String, NamespaceGates> byNamespace = new HashMap<>();
  private final Set<String> inReview = ConcurrentHashMap.newKeySet();

  /** Starts watching pods, and returns once they are cached. */
  public SchedulingGateController(KubernetesClient client, OperatorContext operator) {
    this.operator = operator;
    this.client = client;
    owners = new Owners(operator.env(), client);
    pods = new GatedPods(client, operator.installation().namespaces());
    jobs = new QueuedJobs(operator.env(), client, operator.installation().namespaces());
  }

  /** Follows the kinds of job that the cluster has. It may wait for the API server. */
  public void discoverKinds() {
    jobs.discoverKinds();
  }

  /** Starts a review in each namespace that has gates, unless its last one is still running. */
  public void reviewGates() {
    Map<String, List<Waiter>> waiting =
        Stream.concat(pods.list(), jobs.list())
            .filter(
                waiter -> !waiter.warmupGates().isEmpty() && !waiter.object().isMarkedForDeletion())
            .collect(Collectors.groupingBy(waiter -> waiter.object().getMetadata().getNamespace()));
    byNamespace.keySet().retainAll(waiting.keySet());
    waiting.forEach(this::startReview);
  }

  private void startReview(String namespace, List<Waiter> waiters) {
    NamespaceGates gates =
        byNamespace.computeIfAbsent(
            namespace, _ -> new NamespaceGates(operator, client, owners, namespace));
    if (inReview.add(namespace)) {
      operator
          .env()
          .startVirtual(
              "gates",
              () -> {
                try {
                  gates.review(waiters);
                } catch (RuntimeException e) {
                  LOG.error("cannot review the gates in {}", namespace, e);
                } finally {
                  inReview.remove(namespace);
                }
              });
    }
  }

  /** Returns the namespaces whose pods cannot be watched, in which no gate would open. */
  public List<String> unwatchedNamespaces() {
    return pods.unwatchedNamespaces();
  }

  @Override
  public void close() {
    pods.close();
    jobs.close();
  }
}
