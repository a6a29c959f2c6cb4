package io.larder.base;

import java.util.Map;
import java.util.Optional;

/** How a process's back ends are doing. A store may well serve reads while it takes no writes. */
public record Health(Outage metadata, Outage downloads, Outage uploads) {
  public Health(Environment env) {
    this(
        new Outage(env, "Redis answers"),
        new Outage(env, "downloads work"),
        new Outage(env, "uploads work"));
  }

  /** Why the process is degraded, if it is. */
  public Optional<String> trouble() {
    return metadata.trouble().or(downloads::trouble).or(uploads::trouble);
  }

  public void showIn(Metrics metrics) {
    metadata.timeWith(metrics.timer(Metric.REDIS_REQUEST_DURATION));
    downloads.timeWith(metrics.timer(Metric.STORE_REQUEST_DURATION, "download"));
    uploads.timeWith(metrics.timer(Metric.STORE_REQUEST_DURATION, "upload"));
    Map.of("metadata", metadata, "downloads", downloads, "uploads", uploads)
        .forEach(
            (name, outage) ->
                metrics.gauge(Metric.DEGRADED, () -> outage.trouble().isPresent() ? 1 : 0, name));
  }
}
