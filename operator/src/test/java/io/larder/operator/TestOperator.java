package io.larder.operator;

import static org.assertj.core.api.Assertions.assertThat;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.CustomResource;
import io.javaoperatorsdk.operator.api.reconciler.Cleaner;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.ControllerConfiguration;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.larder.crds.CacheGroup;
import io.larder.crds.FileSystem;
import io.larder.crds.Installation;
import io.larder.crds.Observed;
import io.larder.crds.WarmupJob;
import io.larder.mockapi.MockApiServer;
import io.larder.operator.cachegroup.CacheGroupReconciler;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.filesystem.FileSystemReconciler;
import io.larder.operator.warmup.WarmupJobReconciler;
import io.larder.simulation.ManualEnvironment;
import io.larder.testkit.Machine;
import io.larder.testkit.RedisServer;
import java.lang.reflect.Proxy;
import java.nio.file.Path;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.Callable;

/**
 * The reconcilers over a mock API server and a manual clock. The test says when each resource is
 * reconciled, in place of the SDK's watches and timers; {@link ControllersTest} has those.
 */
public final class TestOperator implements AutoCloseable {
  public final Path scratch = Machine.scratch("operator");
  public final ManualEnvironment clock = new ManualEnvironment();
  public final MockApiServer api = new MockApiServer(clock::now);
  final Installation installation = MockApiServer.installation("larder:1", scratch);
  private Map<Class<?>, Reconciler<?>> reconcilers;

  public TestOperator() {
    restart();
  }

  /** Forgets all that the operator has in memory. */
  public void restart() {
    var shared = new OperatorContext(clock, installation);
    reconcilers =
        Map.of(
            FileSystem.class, new FileSystemReconciler(clock, shared),
            CacheGroup.class, new CacheGroupReconciler(clock, shared),
            WarmupJob.class, new WarmupJobReconciler(clock, shared));
  }

  /** A Secret for a new volume whose blocks are in a directory that the chart allows. */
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

  /** Reconciles the resource once, and returns it as it then is, or null if it has gone. */
  @SuppressWarnings("unchecked")
  public <T extends HasMetadata> T reconcile(Class<T> kind, String name) {
    var reconciler = (Reconciler<T>) reconcilers.get(kind);
    String finalizer =
        reconciler.getClass().getAnnotation(ControllerConfiguration.class).finalizerName();
    T resource = api.get(kind, name);
    if (resource.isMarkedForDeletion()) {
      if (call(() -> ((Cleaner<T>) reconciler).cleanup(resource, contextOf(resource)))
          .isRemoveFinalizer()) {
        api.patch(kind, name, "metadata: {finalizers: []}");
      }
    } else {
      if (reconciler instanceof Cleaner && !resource.hasFinalizer(finalizer)) {
        api.patch(kind, name, "metadata: {finalizers: [" + finalizer + "]}");
        return reconcile(kind, name);
      } else if (call(() -> reconciler.reconcile(resource, contextOf(resource))).isPatchStatus()) {
        api.client().resource(resource).updateStatus();
      }
    }
    return api.get(kind, name);
  }

  private static <T> T call(Callable<T> step) {
    try {
      return step.call();
    } catch (Exception e) {
      throw new AssertionError("the reconciler threw", e);
    }
  }

  /** A context whose caches are never out of date. */
  @SuppressWarnings("unchecked")
  private <T extends HasMetadata> Context<T> contextOf(T resource) {
    return (Context<T>)
        Proxy.newProxyInstance(
            getClass().getClassLoader(),
            new Class<?>[] {Context.class},
            (_, method, _) ->
                switch (method.getName()) {
                  case "getClient" -> api.client();
                  case "getSecondaryResourcesAsStream" -> api.list(Job.class).stream();
                  case "getSecondaryResource" ->
                      Optional.ofNullable(
                          resource instanceof CacheGroup group
                              ? api.get(FileSystem.class, group.getSpec().fileSystem())
                              : api.get(
                                  CacheGroup.class, ((WarmupJob) resource).getSpec().cacheGroup()));
                  default -> throw new UnsupportedOperationException(method.getName());
                });
  }

  /** Reconciles, and returns the condition Ready. */
  public <T extends CustomResource<?, ? extends Observed>> String ready(
      Class<T> kind, String name) {
    return condition(reconcile(kind, name), "Ready");
  }

  /** As in "False SecretMissing: there is no Secret", or "none". */
  public static String condition(CustomResource<?, ? extends Observed> resource, String type) {
    return Optional.<Observed>ofNullable(resource.getStatus())
        .flatMap(status -> status.condition(type))
        .map(found -> found.getStatus() + " " + found.getReason() + ": " + found.getMessage())
        .orElse("none");
  }

  @Override
  public void close() {
    clock.close();
    api.close();
  }
}
