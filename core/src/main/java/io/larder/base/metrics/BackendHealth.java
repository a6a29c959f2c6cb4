package io.larder.base.metrics;

import io.larder.base.concurrent.Environment;
import io.larder.base.retry.OutageTracker;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/**
 * The health of a process's back ends. Downloads and uploads are tracked separately, because an
 * object store may serve reads while it refuses writes.
 */
public record BackendHealth(
    OutageTracker metadata,
    OutageTracker downloads,
    OutageTracker uploads,
    AtomicReference<@Nullable Staleness> stale) {
  public BackendHealth(Environment env) {
    this(
        new OutageTracker(env, "Redis answers"),
        new OutageTracker(env, "downloads work"),
        new OutageTracker(env, "uploads work"),
        new AtomicReference<>());
  }

  /** Returns why the process is degraded, or empty if it is healthy. */
  public Optional<String> problem() {
    return metadata.problem().or(downloads::problem).or(uploads::problem);
  }

  /** Returns why the process's mount is stale, as it was last found. */
  public Optional<Staleness> staleness() {
    return Optional.ofNullable(stale.get());
  }

  public Optional<String> whyNotReady() {
    return staleness().map(found -> "stale: " + found.message()).or(this::problem);
  }

  public void registerMetrics(Metrics metrics) {
    metadata.timeWith(metrics.timer(Metric.REDIS_REQUEST_DURATION));
    downloads.timeWith(metrics.timer(Metric.STORE_REQUEST_DURATION, "download"));
    uploads.timeWith(metrics.timer(Metric.STORE_REQUEST_DURATION, "upload"));
    Map.of("metadata", metadata, "downloads", downloads, "uploads", uploads)
        .forEach(
            (name, outage) ->
                metrics.gauge(Metric.DEGRADED, () -> outage.problem().isPresent() ? 1 : 0, name));
  }
}
