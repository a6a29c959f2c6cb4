package io.larder.operator.gate;

import io.fabric8.kubernetes.api.model.ConfigMap;
import io.fabric8.kubernetes.api.model.ConfigMapBuilder;
import io.fabric8.kubernetes.api.model.NodeSelectorRequirement;
import io.fabric8.kubernetes.api.model.NodeSelectorTerm;
import io.fabric8.kubernetes.api.model.OwnerReference;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.PodSchedulingGate;
import io.fabric8.kubernetes.api.model.PreferredSchedulingTerm;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import io.fabric8.kubernetes.client.informers.cache.Cache;
import io.larder.base.concurrent.Environment;
import io.larder.crds.Api;
import io.larder.crds.CacheGroup;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ResourceCaches;
import io.larder.operator.common.StatusWriter;
import java.time.Duration;
import java.time.Instant;
import java.util.Collections;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.stream.Stream;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Opens the scheduling gates of pods whose warm-ups are complete, and tells the other pods in
 * events what they are waiting for.
 */
public final class SchedulingGateController implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(SchedulingGateController.class);

  /** How often the leader calls {@link #reviewPods}. */
  public static final Duration REVIEW_INTERVAL = Duration.ofSeconds(1);

  /**
   * The event of a waiting pod is repeated this often, because Kubernetes drops events after an
   * hour.
   */
  private static final Duration REPEAT_AFTER = Duration.ofMinutes(30);

  /**
   * This ConfigMap records, in each namespace, which controllers have had a pod pass which gate,
   * and when. It lets a Job's retry through after the WarmupJob has been deleted.
   */
  private static final String PASSED_CONFIG_MAP = "larder-passed-gates";

  private static final int MAX_PASSED = 2000;

  private static final int WARMED_NODE_WEIGHT = 100;
  private static final int MEMBER_NODE_WEIGHT = 50;

  private record LastEvent(String message, Instant at) {}

  private final Environment env;
  private final KubernetesClient client;
  private final StatusWriter statusWriter;
  private final GatedPods pods;
  private final ResourceCaches caches;

  private Map<String, LastEvent> lastEvents = new HashMap<>();

  /** Starts watching pods, and returns once they are cached. */
  public SchedulingGateController(KubernetesClient client, OperatorContext operator) {
    this.client = client;
    env = operator.env();
    statusWriter = operator.statusWriter();
    caches = operator.caches();
    pods = new GatedPods(client, operator.installation().namespaces());
  }

  /** Opens the gates that may open, and records events for the pods that must keep waiting. */
  public void reviewPods() {
    new Round().run();
  }

  /** One review of all gated pods. */
  private final class Round {
    private final Instant now = env.now();
    private final Map<String, Map<String, String>> passed = new HashMap<>();
    private final Map<String, LastEvent> currentEvents = new HashMap<>();

    void run() {
      for (Pod pod : pods.list()) {
        try {
          if (!pod.isMarkedForDeletion()) {
            review(pod);
          }
        } catch (KubernetesClientException e) {
          if (e.getCode() != 404
              && e.getCode()
                  != 409) { // A pod that has changed or gone is reviewed again in the next round.
            LOG.warn(
                "cannot open the gate of {}: {}",
                Cache.metaNamespaceKeyFunc(pod),
                ConditionSpec.broken(e).message());
          }
        }
      }
      lastEvents = currentEvents;
    }

    private void review(Pod pod) {
      for (PodSchedulingGate gate : pod.getSpec().getSchedulingGates()) {
        if (!gate.getName().startsWith(GateDecision.GATE_PREFIX)) {
          continue;
        }
        String namespace = pod.getMetadata().getNamespace();
        String name = gate.getName().substring(GateDecision.GATE_PREFIX.length());
        WarmupJob job = caches.find(WarmupJob.class, namespace, name).orElse(null);
        Optional<String> key =
            pod.getMetadata().getOwnerReferences().stream()
                .filter(owner -> Objects.equals(owner.getController(), true))
                .map(OwnerReference::getUid)
                .map(uid -> uid + "." + name)
                .findFirst();
        ConditionSpec decision =
            GateDecision.decide(
                pod,
                name,
                job,
                () -> key.filter(passedIn(namespace)::containsKey).isPresent(),
                now);
        if (decision.isTrue()) {
          key.filter(_ -> !decision.isWarning()).ifPresent(owner -> recordPass(namespace, owner));
          open(pod, gate, job);
          statusWriter.recordEvent(client, pod, decision);
          return; // This copy of the pod is now out of date, so its other gates wait for the next
          // round.
        }
        reportWaiting(pod, name, decision);
      }
    }

    private void reportWaiting(Pod pod, String gate, ConditionSpec decision) {
      String key = pod.getMetadata().getUid() + gate;
      LastEvent last = lastEvents.get(key);
      if (last == null
          || !last.message().equals(decision.message())
          || now.isAfter(last.at().plus(REPEAT_AFTER))) {
        statusWriter.recordEvent(client, pod, decision);
        last = new LastEvent(decision.message(), now);
      }
      currentEvents.put(key, last);
    }

    private Map<String, String> passedIn(String namespace) {
      return passed.computeIfAbsent(
          namespace,
          _ ->
              new HashMap<>(
                  Optional.ofNullable(
                          client
                              .configMaps()
                              .inNamespace(namespace)
                              .withName(PASSED_CONFIG_MAP)
                              .get())
                      .map(ConfigMap::getData)
                      .orElse(Map.of())));
    }

    /** A failure is only logged, because a quota on ConfigMaps must not hold a pod back. */
    private void recordPass(String namespace, String key) {
      try {
        Map<String, String> owners = passedIn(namespace);
        if (owners.putIfAbsent(key, now.toString()) == null) {
          if (owners.size() > MAX_PASSED) {
            owners.remove(
                Collections.min(owners.entrySet(), Map.Entry.comparingByValue()).getKey());
          }
          client
              .resource(
                  new ConfigMapBuilder()
                      .withNewMetadata()
                      .withName(PASSED_CONFIG_MAP)
                      .withNamespace(namespace)
                      .addToLabels(Api.MANAGED_BY_LABEL, Api.MANAGER)
                      .endMetadata()
                      .withData(owners)
                      .build())
              .fieldManager(Api.MANAGER)
              .forceConflicts()
              .serverSideApply();
        }
      } catch (KubernetesClientException e) {
        LOG.warn(
            "a retried pod in {} may wait for a WarmupJob that has gone: {}",
            namespace,
            ConditionSpec.broken(e).message());
      }
    }

    /**
     * Removes the gate, and makes the pod prefer the nodes that have the data. Both are one patch,
     * because Kubernetes lets the affinity change only while the pod still has a gate.
     */
    private void open(Pod pod, PodSchedulingGate gate, @Nullable WarmupJob job) {
      var changed = new PodBuilder(pod).editSpec().removeFromSchedulingGates(gate).endSpec();
      List<PreferredSchedulingTerm> preferences = job == null ? List.of() : preferencesFor(job);
      if (!preferences.isEmpty()) {
        changed
            .editSpec()
            .editOrNewAffinity()
            .editOrNewNodeAffinity()
            .addAllToPreferredDuringSchedulingIgnoredDuringExecution(preferences)
            .endNodeAffinity()
            .endAffinity()
            .endSpec();
      }
      // A merge patch leaves alone the fields that this client does not know.
      var spec =
          new HashMap<String, Object>(
              Map.of("schedulingGates", changed.buildSpec().getSchedulingGates()));
      if (!preferences.isEmpty()) {
        spec.put(
            "affinity",
            Map.of(
                "nodeAffinity",
                Map.of(
                    "preferredDuringSchedulingIgnoredDuringExecution",
                    changed
                        .buildSpec()
                        .getAffinity()
                        .getNodeAffinity()
                        .getPreferredDuringSchedulingIgnoredDuringExecution())));
      }
      client
          .pods()
          .resource(pod)
          .patch(
              PatchContext.of(PatchType.JSON_MERGE),
              client
                  .getKubernetesSerialization()
                  .asJson(
                      Map.of(
                          "metadata",
                          Map.of("resourceVersion", pod.getMetadata().getResourceVersion()),
                          "spec",
                          spec)));
    }
  }

  /**
   * Returns preferences for the warmed nodes and for those of a Mixed group. They are not
   * requirements, because a pod that fits only elsewhere can still read through the group.
   */
  private List<PreferredSchedulingTerm> preferencesFor(WarmupJob job) {
    Optional<PreferredSchedulingTerm> warmed =
        Optional.ofNullable(job.getSpec().nodes())
            .map(WarmupJob.Nodes::nodeSelector)
            .flatMap(labels -> preference(WARMED_NODE_WEIGHT, labels));
    Optional<PreferredSchedulingTerm> members =
        caches
            .find(CacheGroup.class, job.getMetadata().getNamespace(), job.getSpec().cacheGroup())
            .map(CacheGroup::getSpec)
            .filter(spec -> spec.mode() == CacheGroup.Mode.MIXED)
            .map(CacheGroup.Spec::nodeSelector)
            .flatMap(labels -> preference(MEMBER_NODE_WEIGHT, labels));
    return Stream.concat(warmed.stream(), members.stream()).toList();
  }

  private static Optional<PreferredSchedulingTerm> preference(
      int weight, Map<String, String> labels) {
    List<NodeSelectorRequirement> requirements =
        labels.entrySet().stream()
            .map(
                label ->
                    new NodeSelectorRequirement(label.getKey(), "In", List.of(label.getValue())))
            .toList();
    return requirements.isEmpty()
        ? Optional.empty()
        : Optional.of(
            new PreferredSchedulingTerm(new NodeSelectorTerm(requirements, List.of()), weight));
  }

  @Override
  public void close() {

    pods.close();
  }
}
