package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.OwnerReference;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.larder.crds.CacheGroup;
import io.larder.crds.WarmupGate;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import java.net.HttpURLConnection;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.function.BooleanSupplier;
import java.util.stream.Gatherers;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Reviews the gates of one namespace: it opens those that may open, and tells the others in events
 * what they are waiting for. Only one thread at a time may use it.
 */
final class NamespaceGates {
  private static final Logger LOG = LoggerFactory.getLogger(NamespaceGates.class);

  /** An event is repeated this often, because Kubernetes drops events after an hour. */
  private static final Duration REPEAT_AFTER = Duration.ofMinutes(30);

  /** This many pods of each controller get an event for each change. */
  private static final int MAX_FOLLOWED_PODS = 10;

  /** Any further pods get at most one event in this time, so a large job causes few of them. */
  private static final Duration MIN_EVENT_INTERVAL = Duration.ofMinutes(5);

  /** A new group has no nodes for a moment, and one that is being replaced soon has some again. */
  private static final Duration NO_NODES_GRACE = Duration.ofMinutes(1);

  private static final int CONCURRENT_WRITES = 8;

  private record Gate(String waiterUid, String warmupJob) {}

  private record LastEvent(String message, Instant at) {}

  private final OperatorContext operator;
  private final KubernetesClient client;
  private final Owners owners;
  private final String namespace;

  private Map<Gate, LastEvent> lastEvents = Map.of();
  private Map<Gate, Instant> withoutNodesSince = Map.of();

  NamespaceGates(
      OperatorContext operator, KubernetesClient client, Owners owners, String namespace) {
    this.operator = operator;
    this.client = client;
    this.owners = owners;
    this.namespace = namespace;
  }

  void review(List<Waiter> waiters) {
    var round = new Round();
    waiters.stream()
        .sorted(Comparator.comparing(waiter -> waiter.object().getMetadata().getName()))
        .forEach(waiter -> attempt(waiter, () -> round.review(waiter)));
    lastEvents = round.currentEvents;
    withoutNodesSince = round.stillWithoutNodes;
    var _ =
        round.writes.stream()
            .gather(Gatherers.mapConcurrent(CONCURRENT_WRITES, BooleanSupplier::getAsBoolean))
            .toList();
  }

  /** Returns whether the step succeeded. If not, the next review tries again. */
  private static boolean attempt(Waiter waiter, Runnable step) {
    try {
      step.run();
      return true;
    } catch (KubernetesClientException e) {
      if (e.getCode() != HttpURLConnection.HTTP_NOT_FOUND
          && e.getCode() != HttpURLConnection.HTTP_CONFLICT) {
        ObjectMeta metadata = waiter.object().getMetadata();
        LOG.warn(
            "cannot open the gate of {}/{}: {}",
            metadata.getNamespace(),
            metadata.getName(),
            ConditionSpec.broken(e).message());
      }
      return false;
    }
  }

  /** One review. It decides on all gates first, so that its writes can then run side by side. */
  private final class Round {
    private final Instant now = operator.env().now();
    private final PassedGates passed = new PassedGates(client, namespace);
    private final Map<Gate, LastEvent> currentEvents = new HashMap<>();
    private final Map<Gate, Instant> stillWithoutNodes = new HashMap<>();
    private final Map<String, Integer> waitersByController = new HashMap<>();
    private final List<BooleanSupplier> writes = new ArrayList<>();

    void review(Waiter waiter) {
      HasMetadata object = waiter.object();
      String controller =
          Owners.controllerOf(object).map(OwnerReference::getUid).orElse(object.getKind());
      boolean isFollowed =
          waitersByController.merge(controller, 1, Integer::sum) <= MAX_FOLLOWED_PODS;
      for (WarmupGate named : waiter.warmupGates()) {
        String name = named.reference();
        var gate = new Gate(object.getMetadata().getUid(), name);
        var awaited = AwaitedWarmup.find(operator.caches(), named, namespace);
        Optional<WarmupJob> job = awaited.job();
        Optional<CacheGroup> group = awaited.group();
        ConditionSpec decision =
            awaited.explain(
                GateDecision.decide(
                    object,
                    name,
                    job.orElse(null),
                    () -> passed.hasAny(owners.of(waiter), name),
                    now));
        if (!decision.isTrue()) {
          decision =
              job.flatMap(found -> GateDecision.withoutNodes(found, group))
                  .filter(_ -> hasGraceEnded(gate))
                  .orElse(decision);
        }
        if (decision.isTrue()) {
          job.ifPresent(_ -> recordPass(waiter, name));
          open(waiter, named.text(), decision, NodePreferences.of(job, group));
          return; // This copy is then out of date, so its other gates wait for the next review.
        }
        reportWaiting(waiter, gate, decision, isFollowed);
      }
    }

    private boolean hasGraceEnded(Gate gate) {
      Instant since = withoutNodesSince.getOrDefault(gate, now);
      stillWithoutNodes.put(gate, since);
      return !now.isBefore(since.plus(NO_NODES_GRACE));
    }

    private void recordPass(Waiter waiter, String name) {
      List<String> uids = owners.of(waiter);
      if (!uids.isEmpty()) {
        passed.add(uids.getLast(), name, now);
      }
    }

    private void open(
        Waiter waiter,
        String gate,
        ConditionSpec decision,
        List<PreferredSchedulingTerm> preferences) {
      write(
          waiter,
          () -> {
            waiter.open(client, gate, preferences);
            operator.statusWriter().recordEvent(client, waiter.object(), decision);
          });
    }

    private void reportWaiting(
        Waiter waiter, Gate gate, ConditionSpec decision, boolean isFollowed) {
      LastEvent last = lastEvents.get(gate);
      if (last == null
          || now.isAfter(last.at().plus(REPEAT_AFTER))
          || (!last.message().equals(decision.message())
              && (isFollowed || now.isAfter(last.at().plus(MIN_EVENT_INTERVAL))))) {
        var event =
            new ConditionSpec(
                decision.type(),
                false,
                decision.reason(),
                decision.message() + waiter.advice(),
                decision.isWarning());
        write(waiter, () -> operator.statusWriter().recordEvent(client, waiter.object(), event));
        last = new LastEvent(decision.message(), now);
      }
      currentEvents.put(gate, last);
    }

    private void write(Waiter waiter, Runnable step) {
      writes.add(() -> attempt(waiter, step));
    }
  }
}
