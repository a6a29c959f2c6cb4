package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.base.metrics.Metric;
import io.larder.doctor.MetricSamples;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;

/** What a mount did between two readings of its metrics. */
public record Activity(MetricSamples before, MetricSamples after, double seconds) {
  /**
   * The kernel's requests that can wait for a back end. Those for locks wait for other programs.
   */
  private static final List<String> OPERATIONS =
      List.of("lookup", "getattr", "open", "create", "read", "write", "flush", "fsync");

  public MetricSamples increase() {
    return after.since(before);
  }

  /** Whether a call was waiting at the start, and none of its kind has ended since. */
  public boolean hangs() {
    return seconds > 0 && hasUnfinished(before);
  }

  /** A request is counted when it arrives, and timed when it ends. */
  private boolean hasUnfinished(MetricSamples at) {
    MetricSamples change = increase();
    return OPERATIONS.stream()
        .anyMatch(
            operation ->
                at.sum(Metric.FUSE_REQUESTS, operation)
                        > at.count(Metric.FUSE_REQUEST_DURATION, operation)
                    && change.count(Metric.FUSE_REQUEST_DURATION, operation) == 0);
  }

  /**
   * Reads the metrics of these mounts twice. The result has those that answered both times, by
   * name.
   */
  static Map<String, Activity> sample(
      Environment env, Scraper scraper, List<Mount> mounts, Duration interval) {
    var pending = new HashMap<String, CompletableFuture<Optional<Activity>>>();
    for (Mount mount : mounts) {
      mount
          .server()
          .ifPresent(
              pod ->
                  pending.computeIfAbsent(
                      mount.name(),
                      _ ->
                          CompletableFuture.supplyAsync(
                              () -> sample(env, scraper, pod, interval),
                              task -> env.start("sample", task))));
    }
    var activities = new HashMap<String, Activity>();
    pending.forEach(
        (name, result) -> Threads.join(result).ifPresent(found -> activities.put(name, found)));
    return activities;
  }

  /**
   * If a call outlasts the interval, the mount is watched again for longer, to see what it waits
   * for.
   */
  private static Optional<Activity> sample(
      Environment env, Scraper scraper, Pod pod, Duration interval) {
    Optional<MetricSamples> first = scraper.scrape(pod);
    if (interval.isZero()) {
      return first.map(only -> new Activity(only, only, 0));
    }
    return first
        .flatMap(before -> watch(env, scraper, pod, before, interval))
        .flatMap(
            seen ->
                seen.hasUnfinished(seen.after)
                    ? watch(env, scraper, pod, seen.after, interval.multipliedBy(3))
                    : Optional.of(seen));
  }

  private static Optional<Activity> watch(
      Environment env, Scraper scraper, Pod pod, MetricSamples before, Duration interval) {
    long startNanos = env.nanoTime();
    env.sleep(interval);
    return scraper
        .scrape(pod)
        .map(after -> new Activity(before, after, (double) (env.nanoTime() - startNanos) / 1e9));
  }
}
