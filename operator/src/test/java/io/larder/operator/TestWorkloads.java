package io.larder.operator;

import io.fabric8.kubernetes.api.model.Container;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.PodBuilder;
import io.fabric8.kubernetes.api.model.PodTemplateSpec;
import io.fabric8.kubernetes.api.model.Secret;
import io.fabric8.kubernetes.api.model.apps.ControllerRevision;
import io.fabric8.kubernetes.api.model.apps.StatefulSet;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.larder.base.Hashing;
import io.larder.base.TextFiles;
import io.larder.mockapi.MockApiServer;
import io.larder.testkit.Machine;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;

/** Does for the mock API server what the StatefulSet controller and the kubelets would do. */
public final class TestWorkloads {
  private static final KubernetesSerialization JSON = new KubernetesSerialization();

  private final MockApiServer api;

  /** By the pod's UID, the image that its container was last started with. */
  private final Map<String, String> runningImages = new HashMap<>();

  private final Map<String, Integer> addresses = new HashMap<>();
  private int containers;

  public TestWorkloads(MockApiServer api) {
    this.api = api;
  }

  /**
   * Observes a StatefulSet, and creates and removes its pods. A container with the image {@code
   * broken} or the option {@code group-weight=13} crashes, and all others become ready.
   *
   * @return the pods whose container has started and is ready
   */
  public List<Pod> run(String name) {
    StatefulSet set = api.get(StatefulSet.class, name);
    PodTemplateSpec template = set.getSpec().getTemplate();
    String revision = name + "-" + Hashing.shortName(JSON.asJson(template), 4);
    if (api.get(ControllerRevision.class, revision) == null) {
      api.create(
          ControllerRevision.class,
          revision,
          "revision: 1, data: {spec: {template: " + JSON.asJson(template) + "}}");
    }
    int replicas = set.getSpec().getReplicas();
    if (api.get(Pod.class, name + "-" + replicas) != null) {
      api.delete(Pod.class, name + "-" + replicas);
    }
    var started = new ArrayList<Pod>();
    for (int ordinal = 0; ordinal < replicas; ordinal++) {
      Pod pod = api.get(Pod.class, name + "-" + ordinal);
      if (pod == null) {
        pod = create(name + "-" + ordinal, template, revision, "node-" + ordinal);
      }
      startIfChanged(pod).ifPresent(started::add);
    }
    api.patchStatus(
        StatefulSet.class,
        name,
        "observedGeneration: %d, updateRevision: %s, readyReplicas: %d"
            .formatted(set.getMetadata().getGeneration(), revision, replicas));
    return started;
  }

  public Pod create(String name, PodTemplateSpec template, String revision, String node) {
    return api.client()
        .resource(
            new PodBuilder()
                .withNewMetadataLike(template.getMetadata())
                .withName(name)
                .withNamespace(MockApiServer.NAMESPACE)
                .addToLabels("controller-revision-hash", revision)
                .endMetadata()
                .withNewSpecLike(template.getSpec())
                .withNodeName(node)
                .endSpec()
                .build())
        .create();
  }

  /**
   * Starts the pod's container if it is new or has a new image, and returns the pod if it is ready.
   */
  public Optional<Pod> startIfChanged(Pod pod) {
    Container container = pod.getSpec().getContainers().getFirst();
    if (container
        .getImage()
        .equals(runningImages.put(pod.getMetadata().getUid(), container.getImage()))) {
      return Optional.empty();
    }
    boolean works =
        !container.getImage().equals("broken")
            && !container.getArgs().contains("--group-weight=13");
    String name = pod.getMetadata().getName();
    api.patchStatus(
        Pod.class,
        name,
        "phase: Running, podIP: 127.0.0.%d, conditions: [{type: Ready, status: '%s'}], containerStatuses: [{name: %s, containerID: c%d, ready: %s, %s}]"
            .formatted(
                addresses.computeIfAbsent(name, _ -> addresses.size() + 1),
                works ? "True" : "False",
                container.getName(),
                ++containers,
                works,
                works
                    ? ""
                    : "lastState: {terminated: {exitCode: 1, message: 'larder: cannot start'}}"));
    return Optional.of(api.get(Pod.class, name)).filter(_ -> works);
  }

  /** Returns the UID and the container id of each pod, by its name. */
  public Map<String, List<String>> processes() {
    return api.list(Pod.class).stream()
        .collect(
            Collectors.toMap(
                pod -> pod.getMetadata().getName(),
                pod ->
                    List.of(
                        pod.getMetadata().getUid(),
                        pod.getStatus().getContainerStatuses().getFirst().getContainerID())));
  }

  /** Creates a StatefulSet as the last release made it, with the defaults of a real API server. */
  public void createReleased(String name) {
    Path file = Machine.ROOT.resolve("operator/src/test/resources/released/" + name + ".yaml");
    String secretUid =
        Optional.ofNullable(api.get(Secret.class, "data-larder"))
            .map(secret -> secret.getMetadata().getUid())
            .orElse("");
    api.client()
        .resource(
            JSON.unmarshal(
                TextFiles.read(file).replace("SECRET_UID", secretUid), StatefulSet.class))
        .create();
  }
}
