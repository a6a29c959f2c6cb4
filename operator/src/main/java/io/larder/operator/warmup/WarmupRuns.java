package io.larder.operator.warmup;

import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.api.reconciler.EventSourceContext;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.crds.FileSystem;
import io.larder.crds.PodTrouble;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.BackendConnections;
import io.larder.operator.common.ClaimBinder;
import io.larder.operator.common.Informers;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.OwnedDependent;
import io.larder.operator.common.PodCache;
import io.larder.operator.common.ProbeEventSource;
import io.larder.warmup.WarmupProgress;
import java.time.Duration;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ConcurrentHashMap;
import java.util.stream.Stream;

/**
 * Creates and observes the Jobs that warm groups. Each warm-up and each repair is one numbered run.
 */
final class WarmupRuns {
  static final Duration PROBE_INTERVAL = Duration.ofSeconds(2);

  /** What a Job has posted in Redis; empty until its first report. */
  private record Posted(Optional<WarmupProgress> progress) {}

  private final BackendConnections backends;
  private final OwnedDependent<Job, WarmupJob> jobs;
  private final PodCache<WarmupJob> pods;
  private final ProbeEventSource<Posted, WarmupJob> probes;
  private final NodeRuns nodes;
  private final GroupPins pins;
  private final GroupReadiness readiness;
  private final ClaimBinder<WarmupJob> binder;
  private final Map<String, Object> locksByTenant = new ConcurrentHashMap<>();

  WarmupRuns(OperatorContext operator) {
    String selector = Informers.selectorOf(WarmupJobModel.COMPONENT);
    backends = operator.backends();
    jobs = new OwnedDependent<>(operator.env(), Job.class, selector, WarmupJobModel::labels);
    pods = new PodCache<>(operator.installation().namespaces(), selector, WarmupJobModel::labels);
    probes = new ProbeEventSource<>(operator, Posted.class, PROBE_INTERVAL, _ -> false);
    nodes = new NodeRuns(operator, jobs, pods);
    pins = new GroupPins(operator);
    readiness = new GroupReadiness(operator.env());
    binder = new ClaimBinder<>(operator, jobs, pods, WarmupJobModel::labels);
  }

  GroupPins pins() {
    return pins;
  }

  GroupReadiness readiness() {
    return readiness;
  }

  ClaimBinder<WarmupJob> binder() {
    return binder;
  }

  NodeRuns nodes() {
    return nodes;
  }

  List<EventSource<?, WarmupJob>> eventSources(EventSourceContext<WarmupJob> context) {
    var sources = new ArrayList<>(pods.eventSources(context));
    sources.add(jobs.initEventSource(context));
    sources.add(probes);
    sources.add(pins.eventSource());
    sources.addAll(nodes.eventSources());
    return sources;
  }

  /** Returns the lock under which a tenant's WarmupJobs decide whose turn it is. */
  Object lockOf(String tenant) {
    return locksByTenant.computeIfAbsent(tenant, _ -> new Object());
  }

  Job create(Job model, Context<WarmupJob> context) {
    return jobs.apply(model, context);
  }

  Optional<Job> jobOf(WarmupJob warmup, int run) {
    return jobs.cached(warmup.groupNamespace(), WarmupJobModel.jobName(warmup, run))
        .filter(job -> warmup.belongsToTenant() || job.hasOwnerReferenceFor(warmup));
  }

  /** Returns the Jobs that all of this tenant's WarmupJobs have in the group's namespace. */
  List<Job> tenantJobs(WarmupJob warmup) {
    return jobs.list(warmup.groupNamespace(), TenantJobModel.tenantLabel(warmup));
  }

  /** Returns the Jobs that a tenant's WarmupJob has in the group's namespace. */
  List<Job> groupJobs(WarmupJob warmup) {
    return jobs.list(warmup.groupNamespace(), WarmupJobModel.labels(warmup));
  }

  /** Runs are numbered from 1, so the number 0 deletes all Jobs. */
  void deleteJobsExcept(KubernetesClient client, WarmupJob warmup, int run) {
    Set<String> kept =
        run == 0
            ? Set.of()
            : Set.of(WarmupJobModel.jobName(warmup, run), ClaimBinder.jobName(warmup));
    Stream.concat(
            jobs.list(warmup).stream()
                .filter(job -> !NodeRuns.isForANode(job) && job.hasOwnerReferenceFor(warmup)),
            warmup.belongsToTenant() ? groupJobs(warmup).stream() : Stream.empty())
        .filter(job -> !kept.contains(job.getMetadata().getName()))
        .forEach(job -> client.resource(job).delete());
  }

  List<Pod> podsOf(WarmupJob warmup, Job job) {
    return pods.podsOf(warmup, warmup.groupNamespace()).stream()
        .filter(pod -> pod.hasOwnerReferenceFor(job))
        .toList();
  }

  boolean hasRunningPod(WarmupJob warmup) {
    return pods.podsOf(warmup, warmup.groupNamespace()).stream()
        .anyMatch(pod -> !NodeRuns.isForANode(pod) && isRunning(pod));
  }

  static boolean isRunning(Pod pod) {
    return "Running".equals(pod.getStatus().getPhase());
  }

  /**
   * Combines a Job's state with the progress that it has posted in Redis. Returns empty while that
   * is being read for the first time. It is read anew once the Job has ended, because only the last
   * report has the final counts or the cause of a failure.
   */
  Optional<RunOutcome> observe(
      KubernetesClient client, WarmupJob warmup, int run, Job job, FileSystem fileSystem) {
    String progressId = WarmupJobModel.progressId(warmup, run);
    return probes
        .latest(
            warmup,
            List.of(job.getMetadata().getUid(), Jobs.hasEnded(job)),
            _ -> new Posted(backends.of(client, fileSystem).progressStore(progressId).read()))
        .map(
            posted -> RunOutcome.of(job, posted.progress(), PodTrouble.among(podsOf(warmup, job))));
  }
}
