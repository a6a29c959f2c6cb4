package io.larder.operator.revision;

import com.fasterxml.jackson.databind.JsonNode;
import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.ObjectMeta;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodSpec;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.apps.ControllerRevision;
import io.fabric8.kubernetes.api.model.apps.DaemonSet;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.base.Json;
import java.net.HttpURLConnection;
import java.util.ArrayList;
import java.util.Comparator;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.stream.IntStream;

/**
 * Patches and deletes pods. Each write applies only to the version of the pod that the caller has
 * judged. If the pod has changed since, nothing happens, and that change wakes the caller again.
 */
public final class PodUpdater {
  private static final String HASH_LABEL = "controller-revision-hash";

  private final KubernetesClient client;
  private final boolean marksAsUpdated;

  /** The answers of the API server, which all the pods of a workload share. */
  private final Map<String, Optional<PodTemplateSpec>> templatesByRevision = new HashMap<>();

  private final Map<String, Optional<String>> hashesByWorkload = new HashMap<>();

  /**
   * Creates an updater for one reconciliation.
   *
   * @param marksAsUpdated whether a pod that has been patched up to date gets the label by which
   *     Kubernetes knows the pods of the current template. Otherwise a rollback to an operator with
   *     rolling updates would take the pod for one of its own, and leave it on the newer image.
   */
  public PodUpdater(KubernetesClient client, boolean marksAsUpdated) {
    this.client = client;
    this.marksAsUpdated = marksAsUpdated;
  }

  /** Returns those of the pods that belong to a workload whose template has a revision. */
  public List<WorkloadPod> podsOf(Workload workload, List<Pod> pods) {
    PodRevision wanted = PodRevision.in(workload.template().getMetadata()).orElseThrow();
    return pods.stream()
        .filter(workload::selects)
        .map(
            pod ->
                new WorkloadPod(
                    workload,
                    pod,
                    PodRevision.in(pod.getMetadata())
                        .orElseGet(() -> inferRevision(workload, pod, wanted)),
                    wanted))
        .toList();
  }

  /**
   * A pod of an earlier release has no revision, but Kubernetes keeps the template that it was made
   * from. If even that is gone, the pod is taken to be up to date, which destroys nothing.
   */
  private PodRevision inferRevision(Workload workload, Pod pod, PodRevision wanted) {
    boolean isDaemonSet = workload.object() instanceof DaemonSet;
    return Optional.ofNullable(pod.getMetadata().getLabels().get(HASH_LABEL))
        .map(hash -> isDaemonSet ? workload.object().getMetadata().getName() + "-" + hash : hash)
        .flatMap(
            name ->
                templatesByRevision.computeIfAbsent(
                    name, _ -> templateOf(pod.getMetadata().getNamespace(), name)))
        .map(template -> PodRevision.of(template, isDaemonSet, wanted.source()))
        .orElse(wanted)
        .withUnknownMetadata();
  }

  private Optional<PodTemplateSpec> templateOf(String namespace, String revision) {
    KubernetesSerialization json = client.getKubernetesSerialization();
    return Optional.ofNullable(
            client.apps().controllerRevisions().inNamespace(namespace).withName(revision).get())
        .map(found -> json.convertValue(found, JsonNode.class).at("/data/spec/template"))
        .map(template -> json.convertValue(template, PodTemplateSpec.class));
  }

  /** Gives a pod the template's labels and annotations. Returns false if it has them already. */
  public boolean updateMetadata(WorkloadPod pod) {
    boolean isUpToDate = pod.change() == WorkloadPod.Change.NONE;
    PodRevision next =
        isUpToDate
            ? pod.actual().patchedTo(pod.wanted())
            : pod.actual().withMetadataOf(pod.wanted());
    if (pod.isTerminating() || next.equals(pod.actual())) {
      return false;
    }
    var _ = ifUnchanged(pod, live -> patch(live, metadataPatch(pod, live, next, isUpToDate)));
    return true;
  }

  /**
   * Gives a pod the template's image too. An init container does not run again for that, but needs
   * an image that exists when the node restarts. Returns whether the pod was patched.
   */
  public boolean restart(WorkloadPod pod) {
    return ifUnchanged(
        pod,
        live -> {
          var patch =
              new ArrayList<>(metadataPatch(pod, live, pod.actual().patchedTo(pod.wanted()), true));
          PodSpec wanted = pod.workload().template().getSpec();
          patch.addAll(
              imagePatch(
                  pod, "containers", live.getSpec().getContainers(), wanted.getContainers()));
          patch.addAll(
              imagePatch(
                  pod,
                  "initContainers",
                  live.getSpec().getInitContainers(),
                  wanted.getInitContainers()));
          patch(live, patch);
        });
  }

  /** Deletes a pod, so that its controller creates a new one. Returns whether it was deleted. */
  public boolean replace(WorkloadPod pod) {
    return ifUnchanged(
        pod,
        live ->
            client
                .resource(live)
                .lockResourceVersion(live.getMetadata().getResourceVersion())
                .delete());
  }

  /** One step of a JSON patch. */
  private record Operation(String op, String path, Object value) {}

  private List<Operation> metadataPatch(
      WorkloadPod pod, Pod live, PodRevision next, boolean isUpToDate) {
    ObjectMeta wanted = pod.workload().template().getMetadata();
    var labels = new TreeMap<>(live.getMetadata().getLabels());
    pod.actual().labels().forEach(labels::remove);
    next.labels().forEach(key -> labels.put(key, wanted.getLabels().getOrDefault(key, "")));
    if (isUpToDate && marksAsUpdated) {
      hashesByWorkload
          .computeIfAbsent(
              pod.workload().object().getMetadata().getName(), _ -> currentHash(pod.workload()))
          .ifPresent(hash -> labels.put(HASH_LABEL, hash));
    }
    var annotations = new TreeMap<>(live.getMetadata().getAnnotations());
    pod.actual().annotations().forEach(annotations::remove);
    next.annotations()
        .forEach(key -> annotations.put(key, wanted.getAnnotations().getOrDefault(key, "")));
    annotations.put(PodRevision.ANNOTATION, Json.write(next));
    return List.of(
        new Operation(
            "replace", "/metadata/resourceVersion", live.getMetadata().getResourceVersion()),
        new Operation("add", "/metadata/labels", labels),
        new Operation("add", "/metadata/annotations", annotations));
  }

  /** A DaemonSet's status does not name its current revision, but that has the highest number. */
  private Optional<String> currentHash(Workload workload) {
    if (workload.object() instanceof StatefulSet set) {
      return Optional.ofNullable(set.getStatus().getUpdateRevision());
    }
    return client
        .apps()
        .controllerRevisions()
        .inNamespace(workload.object().getMetadata().getNamespace())
        .withLabels(workload.selector())
        .list()
        .getItems()
        .stream()
        .filter(revision -> revision.hasOwnerReferenceFor(workload.object()))
        .max(Comparator.comparing(ControllerRevision::getRevision))
        .map(revision -> revision.getMetadata().getLabels().get(HASH_LABEL));
  }

  private static List<Operation> imagePatch(
      WorkloadPod pod, String field, List<Container> live, List<Container> wanted) {
    List<String> own = wanted.stream().map(Container::getName).toList();
    return IntStream.range(0, live.size())
        .filter(index -> own.contains(live.get(index).getName()))
        .mapToObj(
            index ->
                new Operation(
                    "replace",
                    "/spec/" + field + "/" + index + "/image",
                    Images.successor(
                        pod.actual().image(), live.get(index).getImage(), pod.wanted().image())))
        .toList();
  }

  private void patch(Pod live, List<Operation> operations) {
    client.resource(live).patch(PatchContext.of(PatchType.JSON), Json.write(operations));
  }

  private boolean ifUnchanged(WorkloadPod pod, Consumer<Pod> write) {
    ObjectMeta judged = pod.pod().getMetadata();
    Pod live = client.pods().inNamespace(judged.getNamespace()).withName(judged.getName()).get();
    if (live == null
        || !live.getMetadata().getResourceVersion().equals(judged.getResourceVersion())) {
      return false;
    }
    try {
      write.accept(live);
      return true;
    } catch (KubernetesClientException e) {
      if (e.getCode() != HttpURLConnection.HTTP_CONFLICT
          && e.getCode() != HttpURLConnection.HTTP_NOT_FOUND) {
        throw e;
      }
      return false;
    }
  }
}
