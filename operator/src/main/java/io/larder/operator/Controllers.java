package io.larder.operator;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.Operator;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.crds.Installation;
import io.larder.crds.WarmupJob;
import io.larder.operator.cachegroup.CacheGroupReconciler;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ReconcileMetrics;
import io.larder.operator.common.Watches;
import io.larder.operator.filesystem.FileSystemReconciler;
import io.larder.operator.gate.SchedulingGateController;
import io.larder.operator.warmup.WarmupJobReconciler;
import java.time.Duration;
import java.util.List;
import java.util.Set;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What the leading replica runs: the reconcilers, the gates, and the check of the watches. */
final class Controllers implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Controllers.class);
  private static final Duration CHECK_WATCHES = Duration.ofSeconds(15);
  private static final int THREADS = 32;

  private final KubernetesClient client;
  private final Installation installation;
  private final Metrics metrics;
  private final Consumer<String> giveUp;
  private final Operator operator;
  private final SchedulingGateController gates;
  private final Periodic watchCheck;

  /** Starts them. {@code giveUp} is called with the reason if only a restart can help. */
  Controllers(
      Environment env,
      KubernetesClient client,
      Installation installation,
      Metrics metrics,
      Consumer<String> giveUp) {
    this.client = client;
    this.installation = installation;
    this.metrics = metrics;
    this.giveUp = giveUp;
    var shared = new OperatorContext(env, installation);
    // Statuses are replaced whole, and have no other writer.
    operator =
        new Operator(
            settings ->
                settings
                    .withKubernetesClient(client)
                    .withCloseClientOnStop(false)
                    .withUseSSAToPatchPrimaryResource(false)
                    .withConcurrentReconciliationThreads(THREADS)
                    .withMetrics(new ReconcileMetrics(env, metrics)));
    register(new FileSystemReconciler(env, shared));
    register(new CacheGroupReconciler(env, shared));
    register(new WarmupJobReconciler(env, shared));
    operator.start();

    showWarmups(Metric.WARMUP_DONE_BYTES, shared.watches(), WarmupJob.Status::bytesDone);
    showWarmups(Metric.WARMUP_PLANNED_BYTES, shared.watches(), WarmupJob.Status::bytesTotal);
    gates = new SchedulingGateController(env, client, shared);
    watchCheck =
        env.everyUntilInterrupted("watches", CHECK_WATCHES, () -> checkWatches(shared.watches()));
    LOG.info("Larder {} is watching its resources", Version.CURRENT);
  }

  private <T extends HasMetadata> void register(Reconciler<T> reconciler) {
    operator.register(
        reconciler,
        settings -> {
          if (!installation.namespaces().isEmpty()) {
            settings.settingNamespaces(Set.copyOf(installation.namespaces()));
          }
        });
  }

  private void showWarmups(
      Metric metric, Watches watches, Function<WarmupJob.Status, Long> figure) {
    metrics.table(
        metric,
        () ->
            watches
                .all(WarmupJob.class)
                .filter(job -> job.getStatus() != null)
                .collect(
                    Collectors.toMap(
                        job ->
                            List.of(job.getMetadata().getNamespace(), job.getMetadata().getName()),
                        job -> figure.apply(job.getStatus()))));
  }

  private void checkWatches(Watches watches) {
    try {
      if (watches.areStale(client, installation.namespaces())) {
        giveUp.accept("a watch has fallen silent");
      }
    } catch (KubernetesClientException e) {
      LOG.warn("cannot list the resources: {}", ConditionSpec.broken(e).message());
    }
  }

  @Override
  public void close() {
    watchCheck.close();
    gates.close();
    operator.stop();
  }
}
