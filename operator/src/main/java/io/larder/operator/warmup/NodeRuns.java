package io.larder.operator.warmup;

import static java.util.Objects.requireNonNull;

import io.fabric8.kubernetes.api.model.HasMetadata;
import io.fabric8.kubernetes.api.model.Pod;
import io.fabric8.kubernetes.api.model.batch.v1.Job;
import io.fabric8.kubernetes.client.KubernetesClient;
import io.javaoperatorsdk.operator.api.reconciler.Context;
import io.javaoperatorsdk.operator.processing.event.source.EventSource;
import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.crds.FileSystem;
import io.larder.crds.PodTrouble;
import io.larder.crds.WarmupJob;
import io.larder.operator.common.ConditionSpec;
import io.larder.operator.common.Jobs;
import io.larder.operator.common.OperatorContext;
import io.larder.operator.common.OwnedDependent;
import io.larder.operator.common.PodCache;
import io.larder.operator.common.ProbeEventSource;
import io.larder.operator.common.UnstartedJobs;
import io.larder.warmup.WarmupProgress;
import java.time.Duration;
import java.time.Instant;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.stream.Collectors;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Finds the nodes of WarmupJobs, and creates and observes the Jobs that run on them. */
final class NodeRuns {
  private static final Logger LOG = LoggerFactory.getLogger(NodeRuns.class);
  private static final Duration LIST_INTERVAL = Duration.ofSeconds(30);

  /** What the Jobs have posted in Redis, by the numbers of their runs. */
  private record Posts(Map<Integer, WarmupProgress> byRun) {}

  private final OperatorContext operator;
  private final OwnedDependent<Job, WarmupJob> jobs;
  private final PodCache<WarmupJob> pods;
  private final ProbeEventSource<SelectedNodes, WarmupJob> listings;
  private final ProbeEventSource<Posts, WarmupJob> probes;

  /** It shares the caches of Jobs and pods with {@link WarmupRuns}, which registers them. */
  NodeRuns(
      OperatorContext operator, OwnedDependent<Job, WarmupJob> jobs, PodCache<WarmupJob> pods) {
    this.operator = operator;
    this.jobs = jobs;
    this.pods = pods;
    listings = new ProbeEventSource<>(operator, SelectedNodes.class, LIST_INTERVAL, _ -> false);
    probes = new ProbeEventSource<>(operator, Posts.class, WarmupRuns.PROBE_INTERVAL, _ -> false);
  }

  List<EventSource<?, WarmupJob>> eventSources() {
    return List.of(listings, probes);
  }

  static boolean isForANode(HasMetadata object) {
    return object.getMetadata().getLabels().containsKey(NodeJobModel.NODE_LABEL);
  }

  /**
   * Returns the selected nodes, or empty while they are being listed for the first time. Each
   * warm-up and each change of the spec starts from a new listing.
   */
  Optional<SelectedNodes> selected(
      KubernetesClient client, WarmupJob warmup, WarmupJob.Nodes spec, WarmupState group) {
    return listings.latest(
        warmup,
        List.of(warmup.getMetadata().getGeneration(), group.runs().startTime()),
        _ ->
            SelectedNodes.list(
                client, spec, NodeJobModel.tolerations(warmup, operator.installation())));
  }

  Optional<Job> jobOf(WarmupJob warmup, NodeState node) {
    return Optional.ofNullable(node.run())
        .flatMap(run -> jobs.cached(warmup, NodeJobModel.jobName(warmup, run)))
        .filter(job -> job.hasOwnerReferenceFor(warmup));
  }

  void createIfAbsent(Job model, Context<WarmupJob> context) {
    if (jobs.cached(context.getPrimaryResource(), model.getMetadata().getName()).isEmpty()) {
      var _ = jobs.apply(model, context);
    }
  }

  /**
   * Deletes the Jobs that warm nodes, except those of these runs. A Job is not kept after its end,
   * because even a finished pod keeps its claim from being deleted.
   */
  void deleteJobsExcept(KubernetesClient client, WarmupJob warmup, List<NodeState> running) {
    Set<String> kept =
        running.stream()
            .map(node -> NodeJobModel.jobName(warmup, requireNonNull(node.run())))
            .collect(Collectors.toSet());
    jobs.list(warmup).stream()
        .filter(job -> isForANode(job) && job.hasOwnerReferenceFor(warmup))
        .filter(job -> !kept.contains(job.getMetadata().getName()))
        .forEach(job -> client.resource(job).delete());
  }

  /** Returns the UIDs of the nodes on which a pod of this WarmupJob is running. */
  Set<String> busyNodes(WarmupJob warmup) {
    return pods.podsOf(warmup).stream()
        .filter(pod -> isForANode(pod) && WarmupRuns.isRunning(pod))
        .map(pod -> pod.getMetadata().getLabels().get(NodeJobModel.NODE_LABEL))
        .collect(Collectors.toSet());
  }

  boolean isReleasing(WarmupJob warmup, NodeState node) {
    return jobs.cached(warmup, NodeJobModel.releaseJobName(warmup, node))
        .filter(job -> !Jobs.hasEnded(job))
        .isPresent();
  }

  /**
   * Applies the outcomes of the nodes' Jobs. While their progress is being read, the state stays as
   * it is. The progress is read anew when a Job has ended, because only its last report has the
   * final counts or the cause of a failure.
   */
  NodesState observe(
      KubernetesClient client,
      WarmupJob warmup,
      NodesState state,
      FileSystem fileSystem,
      Instant now) {
    var hasEndedByRun = new HashMap<Integer, Boolean>();
    var jobsByNode = new HashMap<String, Job>();
    List<Pod> allPods = pods.podsOf(warmup);
    var unstarted = new UnstartedJobs(operator, client);
    for (NodeState node : state.running()) {
      jobOf(warmup, node)
          .filter(job -> !unstarted.deleteIfOutdated(warmup, job, allPods))
          .ifPresent(
              job -> {
                hasEndedByRun.put(requireNonNull(node.run()), Jobs.hasEnded(job));
                jobsByNode.put(node.uid(), job);
              });
    }
    if (jobsByNode.isEmpty()) {
      return state;
    }
    return probes
        .latest(
            warmup,
            hasEndedByRun,
            _ ->
                warmup.belongsToTenant()
                    ? new Posts(Map.of())
                    : readPosts(client, warmup, fileSystem, hasEndedByRun.keySet()))
        .map(
            posts ->
                state.map(
                    node -> {
                      Job job = jobsByNode.get(node.uid());
                      return job == null
                          ? node
                          : node.observed(
                              outcomeOf(warmup, node, job, allPods, posts, unstarted, now), now);
                    }))
        .orElse(state);
  }

  private static RunOutcome outcomeOf(
      WarmupJob warmup,
      NodeState node,
      Job job,
      List<Pod> allPods,
      Posts posts,
      UnstartedJobs unstarted,
      Instant now) {
    List<Pod> jobPods = allPods.stream().filter(pod -> pod.hasOwnerReferenceFor(job)).toList();
    Optional<WarmupProgress> posted = Optional.ofNullable(posts.byRun().get(node.run()));
    Optional<ConditionSpec> obstacle = unstarted.obstacleOf(job, jobPods);
    Optional<String> problem =
        obstacle.map(ConditionSpec::message).or(() -> PodTrouble.among(jobPods));
    // The time in a queue does not count, because a new Job would lose its place there.
    boolean isWaiting =
        !Jobs.hasEnded(job)
            && !Jobs.isSuspended(job)
            && (obstacle.isPresent()
                || jobPods.stream().allMatch(pod -> "Pending".equals(pod.getStatus().getPhase())));
    if (isWaiting && !now.isBefore(Jobs.startTime(job).plus(NodeJobModel.START_TIMEOUT))) {
      return RunOutcome.failed(
          ConditionSpec.broken(
              "PodFailing",
              "no pod started within "
                  + NodeJobModel.START_TIMEOUT.toMinutes()
                  + " minutes; "
                  + problem.orElse(
                      "see the events of the Job "
                          + job.getMetadata().getName()
                          + " and its pod")));
    }
    return obstacle
        .map(cause -> RunOutcome.pending(cause, WarmupProgress.NONE))
        .or(
            () ->
                warmup.belongsToTenant() ? outcomeWithoutProgress(job, jobPods) : Optional.empty())
        .orElseGet(() -> RunOutcome.of(job, posted, problem));
  }

  /** Describes a Job that runs or has succeeded, for a tenant, whose pods post no progress. */
  private static Optional<RunOutcome> outcomeWithoutProgress(Job job, List<Pod> pods) {
    if (Jobs.ended(job, Jobs.COMPLETE).isPresent()) {
      return Optional.of(
          new RunOutcome(
              RunOutcome.COMPLETE,
              "JobComplete",
              "its Job has succeeded",
              false,
              WarmupProgress.NONE));
    }
    return !Jobs.hasEnded(job) && pods.stream().anyMatch(WarmupRuns::isRunning)
        ? Optional.of(
            new RunOutcome(
                NodeState.WARMING, "Running", "its Job is running", false, WarmupProgress.NONE))
        : Optional.empty();
  }

  /** An outage of Redis only hides the progress, since the Jobs themselves tell how they ended. */
  private Posts readPosts(
      KubernetesClient client, WarmupJob warmup, FileSystem fileSystem, Set<Integer> runs) {
    var posts = new HashMap<Integer, WarmupProgress>();
    try {
      Backend backend = operator.backends().of(client, fileSystem);
      for (int run : runs) {
        backend
            .progressStore(NodeJobModel.progressId(warmup, run))
            .read()
            .ifPresent(progress -> posts.put(run, progress));
      }
    } catch (LarderException e) {
      LOG.debug(
          "cannot read the progress of {}: {}", warmup.getMetadata().getName(), e.getMessage());
    }
    return new Posts(posts);
  }
}
