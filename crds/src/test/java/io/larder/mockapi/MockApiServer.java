package io.larder.mockapi;

import static java.time.Duration.ofMinutes;

import io.fabric8.kubernetes.api.model.Event;
import io.fabric8.kubernetes.api.model.GenericKubernetesResource;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.ObjectMetaBuilder;
import io.fabric8.kubernetes.api.model.SecretBuilder;
import io.fabric8.kubernetes.client.Config;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientBuilder;
import io.fabric8.kubernetes.client.dsl.Resource;
import io.fabric8.kubernetes.client.dsl.base.PatchContext;
import io.fabric8.kubernetes.client.dsl.base.PatchType;
import io.fabric8.kubernetes.client.dsl.base.ResourceDefinitionContext;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.fabric8.mockwebserver.MockWebServer;
import io.larder.crds.Events;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import java.net.InetAddress;
import java.nio.file.Path;
import java.time.Instant;
import java.time.InstantSource;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.logging.Level;
import java.util.logging.Logger;

/**
 * An empty Kubernetes API server on loopback, with Larder's CRDs. It only stores and watches
 * objects. It has no validation, no permission checks, no garbage collector and no controllers, so
 * a test writes the statuses of pods and workloads itself.
 *
 * <p>Objects are given in YAML's flow style, and are in {@link #NAMESPACE} unless their name says
 * otherwise.
 */
public final class MockApiServer implements AutoCloseable {
  public static final String NAMESPACE = "ml";

  private static final KubernetesSerialization YAML = new KubernetesSerialization();
  private static final Logger REQUEST_LOG = Logger.getLogger(MockWebServer.class.getName());

  private final MockWebServer server = new MockWebServer();
  private final ApiDispatcher dispatcher;
  private final KubernetesClient client;

  public MockApiServer(InstantSource clock) {
    REQUEST_LOG.setLevel(Level.WARNING);
    dispatcher = new ApiDispatcher(clock);
    server.setDispatcher(dispatcher);
    server.start(InetAddress.getLoopbackAddress(), 0);
    client = connect(url());
  }

  public String url() {
    return "http://"
        + InetAddress.getLoopbackAddress().getHostAddress()
        + ":"
        + server.getPort()
        + "/";
  }

  /** A client that reads no kubeconfig, and does not retry. */
  public static KubernetesClient connect(String url) {
    Config config = Config.empty();
    config.setMasterUrl(url);
    config.setNamespace(NAMESPACE);
    config.setHttp2Disable(true);
    config.setRequestRetryBackoffLimit(0);
    config.setRequestTimeout((int) ofMinutes(2).toMillis());
    return new KubernetesClientBuilder()
        .withConfig(config)
        .withKubernetesSerialization(YAML)
        .build();
  }

  public KubernetesClient client() {
    return client;
  }

  /**
   * Returns the settings that the chart would give if it served these namespaces, with {@code
   * scratch} as the node's disk.
   */
  public static Installation installation(String image, Path scratch, String... namespaces) {
    return Installation.parse(
        """
        namespace: larder
        namespaces: [%3$s]
        pods: {image: '%1$s', pullPolicy: Never, freeSpaceRatio: '0.2', pullSecrets: []}
        node: {kubeletDir: %2$s/kubelet, cacheDir: %2$s/cache, cacheDisks: [%2$s/fast0, %2$s/fast1], priorityClassName: larder}
        mountPods: {resources: {}, env: []}
        embedded: {redis: {image: redis, command: redis-server}, store: {image: weed, command: weed}}
        consent: {ambientCredentials: [], directoryStores: {ml: [%2$s/blocks]}}
        """
            .formatted(image, scratch, String.join(", ", namespaces)));
  }

  /**
   * Creates an object.
   *
   * @param name NAME or NAMESPACE/NAME
   * @param fields the object's top-level fields, as in <code>spec: {}</code>
   */
  public <T extends HasMetadata> T create(Class<T> kind, String name, String fields) {
    GenericKubernetesResource object =
        YAML.convertValue(parse(fields), GenericKubernetesResource.class);
    object.setApiVersion(HasMetadata.getApiVersion(kind));
    object.setKind(HasMetadata.getKind(kind));
    object.setMetadata(
        new ObjectMetaBuilder(object.getMetadata()).withName(name.replaceFirst(".*/", "")).build());
    // The object is sent as it was written, so that the fields that it omits get their defaults.
    client
        .genericKubernetesResources(ResourceDefinitionContext.fromResourceType(kind))
        .inNamespace(namespaceOf(name))
        .resource(object)
        .create();
    return get(kind, name);
  }

  /** Creates an object without notifying any watch. */
  public void createUnannounced(Class<? extends HasMetadata> kind, String name, String fields) {
    dispatcher.unannounced.add(name);
    create(kind, name, fields);
  }

  private static Map<?, ?> parse(String fields) {
    return (Map<?, ?>) YAML.unmarshal("all: {" + fields + "}", Map.class).get("all");
  }

  private static String namespaceOf(String name) {
    return name.contains("/") ? name.substring(0, name.indexOf('/')) : NAMESPACE;
  }

  private <T extends HasMetadata> Resource<T> named(Class<T> kind, String name) {
    return client
        .resources(kind)
        .inNamespace(namespaceOf(name))
        .withName(name.replaceFirst(".*/", ""));
  }

  /** Returns the object, or null if there is none. */
  public <T extends HasMetadata> T get(Class<T> kind, String name) {
    return named(kind, name).get();
  }

  /** Returns the objects of this kind in all namespaces. */
  public <T extends HasMetadata> List<T> list(Class<T> kind) {
    return client.resources(kind).inAnyNamespace().list().getItems();
  }

  public List<String> names(Class<? extends HasMetadata> kind) {
    return list(kind).stream().map(object -> object.getMetadata().getName()).sorted().toList();
  }

  /** Merges the fields into the object; a null removes one. */
  public void patch(Class<? extends HasMetadata> kind, String name, String fields) {
    named(kind, name).patch(PatchContext.of(PatchType.JSON_MERGE), YAML.asJson(parse(fields)));
  }

  public void patchStatus(Class<? extends HasMetadata> kind, String name, String fields) {
    named(kind, name)
        .subresource("status")
        .patch(PatchContext.of(PatchType.JSON_MERGE), YAML.asJson(Map.of("status", parse(fields))));
  }

  public void delete(Class<? extends HasMetadata> kind, String name) {
    named(kind, name).delete();
  }

  /** Makes or replaces a Secret. */
  public void secret(String name, Map<String, String> values) {
    client
        .resource(
            new SecretBuilder()
                .withNewMetadata()
                .withNamespace(namespaceOf(name))
                .withName(name.replaceFirst(".*/", ""))
                .endMetadata()
                .withStringData(values)
                .build())
        .serverSideApply();
  }

  /** Makes a FileSystem, and its Secret of the same name. */
  public void fileSystem(String name, Map<String, String> secret) {
    secret(name, secret);
    create(
        FileSystem.class, name, "spec: {secretRef: {name: " + name.replaceFirst(".*/", "") + "}}");
  }

  /** The events of the objects with this name, oldest first, each as "Reason: message". */
  public List<String> events(String name) {
    return list(Event.class).stream()
        .filter(event -> name.equals(event.getInvolvedObject().getName()))
        .sorted(
            Comparator.comparingLong(
                event -> Long.parseLong(event.getMetadata().getResourceVersion())))
        .map(event -> event.getReason() + ": " + event.getMessage())
        .toList();
  }

  /**
   * Records the event with which a Job, StatefulSet or DaemonSet reports a pod that was refused.
   *
   * @param time when that last happened
   */
  public void failedCreate(HasMetadata workload, Instant time, String message) {
    new Events(client, "controller", null)
        .record(time, Events.reference(workload), true, "FailedCreate", message);
  }

  /** The requests that arrive while the action runs, each as "METHOD path". */
  public List<String> requestsDuring(Runnable action) {
    dispatcher.requests.clear();
    action.run();
    return List.copyOf(dispatcher.requests);
  }

  /** Answers 404 to all requests for this kind while the action runs, as if it had no CRD. */
  public void withoutCrd(Class<? extends HasMetadata> kind, Runnable action) {
    dispatcher.isUnknown = path -> path.contains("/" + HasMetadata.getPlural(kind));
    try {
      action.run();
    } finally {
      dispatcher.isUnknown = _ -> false;
    }
  }

  /** Refuses new objects of this kind with these words while the action runs, as admission does. */
  public void whileRefusing(Class<? extends HasMetadata> kind, String words, Runnable action) {
    String creation = "POST .*/" + HasMetadata.getPlural(kind);
    dispatcher.refusal = request -> Optional.of(words).filter(_ -> request.matches(creation));
    try {
      action.run();
    } finally {
      dispatcher.refusal = _ -> Optional.empty();
    }
  }

  /** Answers 403 to the requests that match, while the action runs. */
  public void whileForbidden(String pattern, Runnable action) {
    dispatcher.isForbidden = request -> request.matches(pattern);
    try {
      action.run();
    } finally {
      dispatcher.isForbidden = _ -> false;
    }
  }

  @Override
  public void close() {
    client.close();
    server.shutdown();
  }
}
