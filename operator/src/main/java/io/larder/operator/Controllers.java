package io.larder.operator;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.fabric8.kubernetes.client.KubernetesClientException;
import io.javaoperatorsdk.operator.Operator;
import io.javaoperatorsdk.operator.RuntimeInfo;
import io.javaoperatorsdk.operator.api.reconciler.Reconciler;
import io.javaoperatorsdk.operator.health.InformerWrappingEventSourceHealthIndicator;
import io.javaoperatorsdk.operator.health.Status;
import io.javaoperatorsdk.operator.processing.retry.GenericRetry;
import io.larder.base.Version;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.crds.Api;
import io.larder.crds.Dataset;
import io.larder.crds.Installation;
import io.larder.crds.Restore;
import io.larder.crds.WarmupJob;
import io.larder.operator.cachegroup.CacheGroupReconciler;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.ReconcileMetrics;
import io.larder.operator.dataset.DatasetReconciler;
import io.larder.operator.filesystem.FileSystemReconciler;
import io.larder.operator.gate.SchedulingGateController;
import io.larder.operator.restore.RestoreReconciler;
import io.larder.operator.warmup.WarmupJobReconciler;
import java.time.Duration;
import java.util.Deque;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.TreeSet;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.function.Consumer;
import java.util.function.Function;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Sets up the Java Operator SDK with the reconcilers, and runs the scheduling gates beside it.
 * Every replica keeps its caches filled, but only the leader acts on them.
 *
 * <p>The operator restarts rather than repairs itself. If it cannot renew its Lease, or if a watch
 * has fallen silent, it exits and the other replica takes over.
 */
final class Controllers implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(Controllers.class);
  private static final Duration WATCH_CHECK_INTERVAL = Duration.ofSeconds(15);
  private static final int THREADS = 32;

  /** A reconciliation that keeps throwing is retried for ever, with pauses of at most this long. */
  private static final Duration MAX_RETRY_INTERVAL = Duration.ofSeconds(20);

  /** A resource is reconciled at least this often, in case an event was lost. */
  private static final Duration RESYNC_INTERVAL = Duration.ofMinutes(5);

  private final Environment env;
  private final KubernetesClient client;
  private final Metrics metrics;
  private final Consumer<String> restart;
  private final OperatorContext context;
  private final LeaderElection election;
  private final Operator operator;
  private final OptionalKinds optionalKinds;
  private final List<Class<? extends HasMetadata>> missingKinds;
  private final Deque<Runnable> closers = new ConcurrentLinkedDeque<>();
  private volatile Supplier<List<String>> unwatchedByGates = List::of;
  private volatile boolean isClosed;

  /**
   * Creates the controllers without starting them.
   *
   * @param podName identifies this replica in the Lease
   * @param restart is called with the reason when only a restart of the process can help
   */
  Controllers(
      Environment env,
      KubernetesClient client,
      Installation installation,
      String podName,
      Metrics metrics,
      Consumer<String> restart) {
    this.env = env;
    this.client = client;
    this.metrics = metrics;
    this.restart = restart;
    context = new OperatorContext(env, installation, probe -> env.start("probe", probe));
    election = new LeaderElection(installation.namespace(), podName);
    operator =
        new Operator(
            settings ->
                settings
                    .withKubernetesClient(client)
                    .withCloseClientOnStop(false)
                    .withUseSSAToPatchPrimaryResource(false)
                    .withConcurrentReconciliationThreads(THREADS)
                    .withLeaderElectionConfiguration(
                        election.configuration(() -> requestRestart("its lease has run out")))
                    .withMetrics(new ReconcileMetrics(env, metrics)));
    optionalKinds = new OptionalKinds(client, installation.namespaces());
    missingKinds = optionalKinds.missing();
    registerReconcilers(operator, context, missingKinds);
    metrics.gauge(Metric.OPERATOR_LEADER, () -> election.isLeader() ? 1 : 0);
  }

  static void registerReconcilers(
      Operator operator, OperatorContext context, List<Class<? extends HasMetadata>> missingKinds) {
    register(operator, new FileSystemReconciler(context), context.installation());
    register(operator, new CacheGroupReconciler(context), context.installation());
    register(operator, new WarmupJobReconciler(context), context.installation());
    if (!missingKinds.contains(Dataset.class)) {
      register(operator, new DatasetReconciler(context), context.installation());
    }
    if (!missingKinds.contains(Restore.class)) {
      register(operator, new RestoreReconciler(context), context.installation());
    }
  }

  private static <T extends HasMetadata> void register(
      Operator operator, Reconciler<T> reconciler, Installation installation) {
    operator.register(
        reconciler,
        settings -> {
          settings
              .withFieldManager(Api.MANAGER)
              .withReconciliationMaxInterval(RESYNC_INTERVAL)
              .withRetry(
                  new GenericRetry()
                      .withoutMaxAttempts()
                      .setMaxInterval(MAX_RETRY_INTERVAL.toMillis()));
          if (!installation.namespaces().isEmpty()) {
            settings.settingNamespaces(Set.copyOf(installation.namespaces()));
          }
        });
  }

  /** Fills the caches and joins the leader election. It does not wait to become the leader. */
  void start() {
    operator.start();
    exportWarmups(Metric.WARMUP_DONE_BYTES, WarmupJob.Status::bytesDone);
    exportWarmups(Metric.WARMUP_PLANNED_BYTES, WarmupJob.Status::bytesTotal);
    var gates = new SchedulingGateController(client, context);
    closers.push(gates::close);
    unwatchedByGates = gates::unwatchedNamespaces;
    repeatWhileLeader("gates", SchedulingGateController.REVIEW_INTERVAL, gates::reviewGates);
    repeatWhileLeader("job-kinds", SchedulingGateController.REVIEW_INTERVAL, gates::discoverKinds);
    var detector =
        new SilentWatchDetector(client, context.caches(), context.installation().namespaces());
    repeatWhileLeader("watches", WATCH_CHECK_INTERVAL, () -> checkWatches(detector));
    for (Class<? extends HasMetadata> kind : missingKinds) {
      LOG.warn(
          "the cluster lacks the CRD of {}s; apply the chart's directory crds",
          kind.getSimpleName());
      repeatWhileLeader("crds", WATCH_CHECK_INTERVAL, () -> restartIfInstalled(kind));
    }
    LOG.info("Larder {} is watching its resources", Version.CURRENT);
  }

  private void repeatWhileLeader(String name, Duration interval, Runnable task) {
    Periodic timer =
        env.everyUntilInterrupted(
            name,
            interval,
            () -> {
              if (election.isLeader()) {
                task.run();
              }
            });
    closers.push(timer::close);
  }

  /** Only the leader exports the progress of warm-ups, so that a sum counts each of them once. */
  private void exportWarmups(Metric metric, Function<WarmupJob.Status, Long> value) {
    metrics.table(
        metric,
        () ->
            context
                .caches()
                .all(WarmupJob.class)
                .filter(job -> election.isLeader() && job.getStatus() != null)
                .collect(
                    Collectors.toMap(
                        job ->
                            List.of(job.getMetadata().getNamespace(), job.getMetadata().getName()),
                        job -> value.apply(job.getStatus()))));
  }

  private void checkWatches(SilentWatchDetector detector) {
    try {
      if (detector.isAnyWatchSilent()) {
        requestRestart("a watch has fallen silent");
      }
    } catch (KubernetesClientException e) {
      LOG.warn("cannot list the resources: {}", ConditionSpec.broken(e).message());
    }
  }

  private void restartIfInstalled(Class<? extends HasMetadata> kind) {
    if (optionalKinds.isInstalled(kind)) {
      requestRestart("the CRD of " + kind.getSimpleName() + "s has been installed");
    }
  }

  private void requestRestart(String reason) {
    if (!isClosed) {
      restart.accept(reason);
    }
  }

  /**
   * Says why this replica is unhealthy, or returns empty if it is healthy.
   *
   * <p>If the operator serves a list of namespaces, it stays healthy as long as it can watch one of
   * them. Otherwise the deletion of one namespace would stop the operator for all the others.
   */
  @SuppressWarnings("rawtypes") // RuntimeInfo returns raw types.
  Optional<String> healthProblem() {
    RuntimeInfo info = operator.getRuntimeInfo();
    if (!info.isStarted()) {
      return Optional.of("the operator has not filled its caches yet");
    }
    var unwatched = new TreeSet<>(unwatchedByGates.get());
    for (var sources : info.unhealthyInformerWrappingEventSourceHealthIndicator().values()) {
      for (InformerWrappingEventSourceHealthIndicator<?> source : sources.values()) {
        source.informerHealthIndicators().values().stream()
            .filter(informer -> informer.getStatus() == Status.UNHEALTHY)
            .forEach(informer -> unwatched.add(informer.getTargetNamespace()));
      }
    }
    Set<String> served = Set.copyOf(context.installation().namespaces());
    return unwatched.isEmpty() || (served.containsAll(unwatched) && !unwatched.containsAll(served))
        ? Optional.empty()
        : Optional.of("the operator cannot watch its resources in " + unwatched);
  }

  @Override
  public void close() {
    isClosed = true;
    boolean wasLeader = election.isLeader();
    closers.forEach(Runnable::run);
    operator.stop();
    if (wasLeader) {
      election.release(client, env.now());
    }
  }
}
