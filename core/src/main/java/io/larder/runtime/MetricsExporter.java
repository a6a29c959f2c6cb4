package io.larder.runtime;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.BackendHealth;
import io.larder.base.metrics.HttpEndpoint;
import io.larder.base.metrics.Metrics;
import io.larder.config.MonitorSettings;
import io.larder.config.Options;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Optional;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Gives a process its HTTP endpoint. Only an address that was asked for can fail a start, and never
 * that of a mount in use.
 */
final class MetricsExporter implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(MetricsExporter.class);

  /** A predecessor's port comes free at about the time of its lock. */
  private static final int ATTEMPTS = 3;

  private static final Duration PAUSE = Duration.ofSeconds(1);

  private final Environment env;
  private final Metrics metrics;
  private final BackendHealth health;
  private @Nullable HttpEndpoint endpoint;
  private boolean isClosed;

  MetricsExporter(
      Environment env, Options options, Metrics metrics, BackendHealth health, boolean isInUse) {
    this.env = env;
    this.metrics = metrics;
    this.health = health;
    boolean isChosen = options.has(MonitorSettings.METRICS);
    options
        .get(MonitorSettings.METRICS)
        .ifPresent(
            address -> {
              if (isChosen && !isInUse) {
                listen(address);
              } else {
                env.start("exporter", () -> listenSoon(address, isChosen));
              }
            });
  }

  /** It begins with a pause, so that the first requests have the processors. */
  private void listenSoon(InetSocketAddress address, boolean isChosen) {
    for (int attempt = 1; ; attempt++) {
      env.sleep(PAUSE);
      try {
        listen(
            isChosen || attempt < ATTEMPTS
                ? address
                : new InetSocketAddress(address.getAddress(), 0));
        return;
      } catch (LarderException e) {
        if (attempt == ATTEMPTS) {
          LOG.warn(e.getMessage());
        }
      }
    }
  }

  private synchronized void listen(InetSocketAddress address) {
    if (!isClosed) {
      endpoint = new HttpEndpoint(address, metrics, health::trouble);
      LOG.info("metrics are on {}:{}", address.getHostString(), endpoint.port());
    }
  }

  @Override
  public synchronized void close() {
    isClosed = true;
    Optional.ofNullable(endpoint).ifPresent(HttpEndpoint::close);
  }
}
