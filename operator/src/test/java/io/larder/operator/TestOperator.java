package io.larder.operator;

import static java.time.Duration.ofMillis;
import static org.assertj.core.api.Assertions.assertThat;

import com.fasterxml.jackson.databind.node.ObjectNode;
import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.client.CustomResource;
import io.fabric8.kubernetes.client.utils.KubernetesSerialization;
import io.javaoperatorsdk.operator.Operator;
import io.javaoperatorsdk.operator.api.reconciler.DefaultContext;
import io.javaoperatorsdk.operator.processing.Controller;
import io.javaoperatorsdk.operator.processing.event.ResourceID;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.javaoperatorsdk.operator.processing.event.source.informer.ManagedInformerEventSource;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.Observed;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ProbeEventSource;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Await;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import java.nio.file.Path;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.stream.Collectors;

/**
 * Runs the reconcilers against a mock API server and a manual clock. The SDK's informers are real,
 * but their events are not processed: the test says when a resource is reconciled. Each such
 * reconciliation sees caches that are up to date, and runs its probes anew on the test's thread.
 * {@link ControllersTest} covers events, timers and background probes.
 */
public final class TestOperator implements AutoCloseable {
  public final Path scratch = Machine.scratch("operator");
  public final ManualEnvironment clock = new ManualEnvironment();
  public final MockApiServer api = new MockApiServer(clock::now);

  private final Map<Class<?>, Controller<?>> controllers = new HashMap<>();
  private Installation installation = MockApiServer.installation("larder:1", scratch);
  private Operator operator;
  private OperatorContext operatorContext;

  /**
   * Restarts the operator with other values of the chart, each of which replaces a whole section.
   */
  public void upgrade(String sections) {
    var json = new KubernetesSerialization();
    ObjectNode values = json.convertValue(installation, ObjectNode.class);
    values.setAll(
        (ObjectNode) json.unmarshal("all: {" + sections + "}", ObjectNode.class).get("all"));
    installation = json.convertValue(values, Installation.class);
    restart();
  }

  /** Upgrades to a chart with this image and log level, and with the platform's defaults. */
  public void upgrade(String image, String logLevel) {
    upgrade(
        """
        pods: {image: '%s', pullPolicy: Never, freeSpaceRatio: '0.2', pullSecrets: [], logging: [{name: LARDER_LOG_LEVEL, value: %s}]},
         platform: {architectures: [amd64, arm64], openShift: false, seLinuxType: spc_t}
        """
            .formatted(image, logLevel));
  }

  /** Forgets all that the operator has in memory. */
  public void restart() {
    controllers.values().forEach(Controller::stop);
    controllers.clear();
    if (operator != null) {
      operator.stop();
    }
  }

  /** Starts the informers on first use, since some tests need only the API server and the clock. */
  @SuppressWarnings("unchecked")
  private <T extends HasMetadata> Controller<T> controllerOf(Class<T> kind) {
    if (controllers.isEmpty()) {
      operator =
          new Operator(
              settings -> settings.withKubernetesClient(api.client()).withCloseClientOnStop(false));
      operatorContext = new OperatorContext(clock, installation, Runnable::run);
      Controllers.registerReconcilers(operator, operatorContext, /* missingKinds= */ List.of());
      for (Object registered : operator.getRegisteredControllers()) {
        var controller = (Controller<?>) registered;
        controller.start(/* startEventProcessor= */ false);
        controllers.put(controller.getConfiguration().getResourceClass(), controller);
      }
    }
    return (Controller<T>) controllers.get(kind);
  }

  /** Returns what the reconcilers share, such as their caches. */
  public OperatorContext context() {
    controllerOf(FileSystem.class);
    return operatorContext;
  }

  /** Returns the Secret of a new volume, whose blocks are in a directory that the chart allows. */
  public Map<String, String> newVolume() {
    return Map.of(
        "metaurl",
        RedisServer.shared().newDatabase(),
        "storage",
        "file",
        "bucket",
        scratch + "/blocks");
  }

  /** Makes the FileSystem {@code data} ready, and returns its Secret. */
  public Map<String, String> readyFileSystem() {
    Map<String, String> secret = newVolume();
    api.fileSystem("data", secret);
    assertThat(ready(FileSystem.class, "data")).startsWith("True Ready");
    return secret;
  }

  /**
   * Reconciles the resource once, and returns it as it then is, or null if it has been deleted. An
   * unexpected error fails the test.
   */
  public <T extends HasMetadata> T reconcile(Class<T> kind, String name) {
    Controller<T> controller = controllerOf(kind);
    String finalizer = controller.getConfiguration().getFinalizerName();
    T resource = api.get(kind, name);
    if (controller.useFinalizer()
        && !resource.isMarkedForDeletion()
        && !resource.hasFinalizer(finalizer)) {
      api.patch(kind, name, "metadata: {finalizers: [" + finalizer + "]}");
      return reconcile(kind, name);
    }
    awaitCaches(controller);
    var context = new DefaultContext<>(null, controller, resource, false, false);
    try {
      if (!resource.isMarkedForDeletion()) {
        controller.reconcile(resource, context);
      } else if (controller.cleanup(resource, context).isRemoveFinalizer()) {
        api.patch(kind, name, "metadata: {finalizers: []}");
      }
    } catch (Exception e) {
      throw new AssertionError("the reconciler threw", e);
    }
    for (EventSource<?, T> source :
        controller.getEventSourceManager().getRegisteredEventSources()) {
      if (source instanceof ProbeEventSource<?, T> probes) {
        probes.reset(resource);
      }
    }
    return api.get(kind, name);
  }

  private void awaitCaches(Controller<?> controller) {
    awaitCache(controllerOf(FileSystem.class).getEventSourceManager().getControllerEventSource());
    for (Object source : controller.getEventSourceManager().allEventSources()) {
      if (source instanceof ManagedInformerEventSource<?, ?, ?> informer) {
        awaitCache(informer);
      }
    }
  }

  private <R extends HasMetadata> void awaitCache(ManagedInformerEventSource<R, ?, ?> informer) {
    Map<ResourceID, String> stored =
        api
            .client()
            .resources(informer.resourceType())
            .inAnyNamespace()
            .withLabelSelector(informer.configuration().getInformerConfig().getLabelSelector())
            .list()
            .getItems()
            .stream()
            .collect(
                Collectors.toMap(
                    ResourceID::fromResource, object -> object.getMetadata().getResourceVersion()));
    Await.await()
        .pollInSameThread()
        .pollDelay(Duration.ZERO)
        .pollInterval(ofMillis(5))
        .until(
            () ->
                informer
                    .keys()
                    .flatMap(id -> informer.get(id).stream())
                    .collect(
                        Collectors.toMap(
                            ResourceID::fromResource,
                            object -> object.getMetadata().getResourceVersion())),
            stored::equals);
  }

  /** Reconciles the resource, and returns its Ready condition as {@link #condition} formats it. */
  public <T extends CustomResource<?, ? extends Observed>> String ready(
      Class<T> kind, String name) {
    return condition(reconcile(kind, name), "Ready");
  }

  /**
   * Formats a condition as "False SecretMissing: there is no Secret", or as "none" if it is absent.
   */
  public static String condition(CustomResource<?, ? extends Observed> resource, String type) {
    return Optional.<Observed>ofNullable(resource.getStatus())
        .flatMap(status -> status.condition(type))
        .map(found -> found.getStatus() + " " + found.getReason() + ": " + found.getMessage())
        .orElse("none");
  }

  @Override
  public void close() {
    restart();
    clock.close();
    api.close();
  }
}
