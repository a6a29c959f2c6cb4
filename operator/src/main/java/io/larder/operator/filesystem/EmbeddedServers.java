package io.larder.operator.filesystem;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.PersistentVolumeClaim;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.Service;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.api.model.storage.StorageClass;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.base.Hashing;
import io.larder.config.Access;
import io.larder.crds.Api;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.PodTrouble;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Informers;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.OwnedDependent;
import io.larder.operator.common.Ownership;
import io.larder.operator.common.PodCache;
import io.larder.operator.common.PodRefusals;
import io.larder.operator.revision.PodUpdater;
import io.larder.operator.revision.Workload;
import io.larder.operator.revision.WorkloadPod;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.Set;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs the Redis and the S3 store that a FileSystem's {@link EmbeddedModel} describes. Which
 * servers there are, and where they keep their data, is decided when they are first created.
 *
 * @param <P> the resource whose reconciler runs the servers: a FileSystem for a volume, but a
 *     CacheGroup for a bucket, which needs its Redis only once it has a group
 */
public final class EmbeddedServers<P extends HasMetadata> {
  private static final Logger LOG = LoggerFactory.getLogger(EmbeddedServers.class);
  private static final String DURABLE = "Durable";

  /**
   * What was observed of the servers.
   *
   * @param waiting the Ready condition while a server is not running; empty once all of them are.
   *     No event announces a pod that is refused, so the caller must ask again on a timer.
   */
  public record State(Optional<ConditionSpec> waiting, ConditionSpec durability) {}

  private final Installation installation;
  private final PodRefusals refusals;
  private final OwnedDependent<StatefulSet, P> statefulSets;
  private final OwnedDependent<Service, P> services;
  private final PodCache<P> pods;

  /** {@code fileSystemName} names the FileSystem whose servers a resource depends on. */
  public EmbeddedServers(OperatorContext operator, Function<P, String> fileSystemName) {
    String selector = Informers.selectorOf(EmbeddedModel.COMPONENT);
    Function<P, Map<String, String>> labels = fileSystemName.andThen(EmbeddedModel::labelsOf);
    installation = operator.installation();
    refusals = operator.refusals();
    statefulSets = new OwnedDependent<>(operator.env(), StatefulSet.class, selector, labels);
    services = new OwnedDependent<>(operator.env(), Service.class, selector, labels);
    pods = new PodCache<>(installation.namespaces(), selector, labels);
  }

  public List<EventSource<?, P>> eventSources(EventSourceContext<P> context) {
    var sources = new ArrayList<>(pods.eventSources(context));
    sources.add(statefulSets.initEventSource(context));
    sources.add(services.initEventSource(context));
    return sources;
  }

  /** Creates the marker and the Secret if they are missing, and returns the Secret. */
  Secret ensureSecret(KubernetesClient client, FileSystem fileSystem) {
    var model = new EmbeddedModel(fileSystem, installation);
    if (!fileSystem.isMarkedForDeletion() && Ownership.find(client, model.marker()).isEmpty()) {
      client.resource(model.marker()).create();
    }
    return Ownership.find(client, model.secret(Set.of(), () -> ""))
        .orElseGet(
            () ->
                client
                    .resource(
                        model.secret(
                            neededServers(client, fileSystem), () -> Hashing.randomHex(20)))
                    .create());
  }

  /** Creates or updates the servers that the FileSystem's generated Secret refers to. */
  public State reconcile(FileSystem fileSystem, Context<P> context) {
    var model = new EmbeddedModel(fileSystem, installation);
    Secret secret = ensureSecret(context.getClient(), fileSystem);
    P primary = context.getPrimaryResource();
    var notRunning = new ArrayList<StatefulSet>();
    boolean isDurable = true;
    for (EmbeddedModel.Server server : EmbeddedModel.Server.values()) {
      if (secret.getData().containsKey(server.key)) {
        Optional<String> storageClass =
            fileSystem.showsBucket() ? Optional.empty() : storageClassOf(model, server, context);
        services.apply(model.service(server), context);
        StatefulSet wanted = model.statefulSet(server, storageClass, secret.getMetadata().getUid());
        statefulSets
            .cached(primary, model.name(server))
            .ifPresent(old -> Workload.allowOnDelete(context.getClient(), old));
        StatefulSet set = statefulSets.apply(wanted, context);
        updatePod(Workload.of(set), model.losesDataWithPod(storageClass), context);
        if (set.getStatus() == null || !Objects.equals(set.getStatus().getReadyReplicas(), 1)) {
          notRunning.add(set);
        }
        isDurable &= storageClass.isPresent();
      }
    }
    return new State(
        notRunning.stream()
            .flatMap(set -> refusals.of(context.getClient(), set, pods.podsOf(primary)).stream())
            .findFirst()
            .or(() -> notRunning.isEmpty() ? Optional.empty() : Optional.of(starting(primary))),
        durability(isDurable));
  }

  /**
   * Replaces a server's pod if a setting has changed that concerns it. A pod that holds the only
   * copy of the data is never replaced once it has a node.
   */
  private void updatePod(Workload workload, boolean losesDataWithPod, Context<P> context) {
    if (!workload.isObserved()) {
      return;
    }
    var updater = new PodUpdater(context.getClient(), /* marksAsUpdated= */ false);
    for (WorkloadPod pod : updater.podsOf(workload, pods.podsOf(context.getPrimaryResource()))) {
      if (pod.change() == WorkloadPod.Change.NONE
          || (losesDataWithPod && pod.pod().getSpec().getNodeName() != null)) {
        updater.updateMetadata(pod);
      } else if (!pod.isTerminating() && updater.replace(pod)) {
        LOG.info(
            "replacing the pod {}/{}, whose settings have changed",
            pod.pod().getMetadata().getNamespace(),
            pod.name());
      }
    }
  }

  private ConditionSpec starting(P primary) {
    return ConditionSpec.waiting(
        "ServersStarting",
        "the embedded servers are not running yet"
            + PodTrouble.among(pods.podsOf(primary)).map(problem -> "; " + problem).orElse(""));
  }

  private static ConditionSpec durability(boolean isDurable) {
    return isDurable
        ? new ConditionSpec(
            DURABLE, true, "Claims", "the embedded servers keep their data in claims", false)
        : new ConditionSpec(
            DURABLE,
            false,
            "EmptyDir",
            "the cluster had no default StorageClass, so all data is lost with the embedded"
                + " servers' pods, or with this resource",
            true);
  }

  /**
   * Deletes the servers and their Secret, unless the FileSystem is deleted with --cascade=orphan.
   */
  void delete(KubernetesClient client, FileSystem fileSystem) {
    var model = new EmbeddedModel(fileSystem, installation);
    if (fileSystem.hasFinalizer("orphan")
        || Ownership.find(client, model.marker())
            .filter(marker -> marker.getMetadata().getOwnerReferences().isEmpty())
            .isPresent()) {
      return;
    }
    for (EmbeddedModel.Server server : EmbeddedModel.Server.values()) {
      Ownership.delete(client, model.statefulSet(server, Optional.empty(), ""));
      Ownership.delete(client, model.service(server));
    }
    Ownership.delete(client, model.secret(Set.of(), () -> ""));
  }

  /** Returns the servers for which the user's own Secret gives no address. */
  private static Set<EmbeddedModel.Server> neededServers(
      KubernetesClient client, FileSystem fileSystem) {
    List<String> names = fileSystem.secretNames();
    Map<String, String> given =
        Access.of(fileSystem.readSecrets(client, names.subList(0, names.size() - 1)), true)
            .reveal();
    return Arrays.stream(EmbeddedModel.Server.values())
        .filter(server -> server == EmbeddedModel.Server.REDIS || !fileSystem.showsBucket())
        .filter(server -> given.getOrDefault(server.key, "").isEmpty())
        .collect(Collectors.toSet());
  }

  /**
   * Chooses the StorageClass of a server's claim; empty means an emptyDir. A server that exists
   * keeps its choice. A new one takes the class of a claim that an earlier server left behind, or
   * else the class in the spec, or else the cluster's default.
   */
  private Optional<String> storageClassOf(
      EmbeddedModel model, EmbeddedModel.Server server, Context<P> context) {
    Optional<StatefulSet> existing =
        statefulSets.find(model.statefulSet(server, Optional.empty(), ""), context);
    if (existing.isPresent()) {
      return existing.get().getSpec().getVolumeClaimTemplates().stream()
          .findFirst()
          .map(EmbeddedServers::classOf);
    }
    KubernetesClient client = context.getClient();
    FileSystem fileSystem = model.fileSystem();
    return Optional.ofNullable(
            client
                .persistentVolumeClaims()
                .inNamespace(fileSystem.getMetadata().getNamespace())
                .withName(model.claimName(server))
                .get())
        .map(EmbeddedServers::classOf)
        .or(
            () ->
                Optional.ofNullable(
                    requireNonNull(fileSystem.getSpec().embedded()).storageClassName()))
        .or(() -> defaultClass(client));
  }

  private static String classOf(PersistentVolumeClaim claim) {
    return requireNonNullElse(claim.getSpec().getStorageClassName(), "");
  }

  /**
   * Returns the newest default StorageClass, as Kubernetes would choose it. Larder's own classes
   * are skipped, because their volumes could be waiting for these very servers.
   */
  private static Optional<String> defaultClass(KubernetesClient client) {
    return client.storage().v1().storageClasses().list().getItems().stream()
        .filter(found -> !Api.DRIVER.equals(found.getProvisioner()))
        .map(StorageClass::getMetadata)
        .filter(
            metadata ->
                "true"
                    .equals(
                        metadata
                            .getAnnotations()
                            .get("storageclass.kubernetes.io/is-default-class")))
        .max(Comparator.comparing(ObjectMeta::getCreationTimestamp))
        .map(ObjectMeta::getName);
  }
}
