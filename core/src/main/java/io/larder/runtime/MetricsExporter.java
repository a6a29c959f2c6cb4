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
 * Starts the HTTP endpoint for the metrics and the health of a process. A port that is taken fails
 * the start only if the user chose the address and the mount is not yet in use. If the default port
 * is taken, the endpoint moves to a free one.
 */
final class MetricsExporter implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(MetricsExporter.class);

  /**
   * After a take-over, the previous server's port is released at about the same time as its lock,
   * so the first attempt may come too early.
   */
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
    boolean isExplicit = options.has(MonitorSettings.METRICS);
    options
        .get(MonitorSettings.METRICS)
        .ifPresent(
            address -> {
              if (isExplicit && !isInUse) {
                listen(address);
              } else {
                env.start("exporter", () -> listenWithRetries(address, isExplicit));
              }
            });
  }

  /**
   * Tries to listen in the background. It pauses first, to leave the processors to the mount's
   * first requests.
   */
  private void listenWithRetries(InetSocketAddress address, boolean isExplicit) {
    for (int attempt = 1; ; attempt++) {
      env.sleep(PAUSE);
      try {
        listen(
            isExplicit || attempt < ATTEMPTS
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
      endpoint = new HttpEndpoint(address, metrics, health::whyNotReady);
      LOG.info("metrics are on {}:{}", address.getHostString(), endpoint.port());
    }
  }

  @Override
  public synchronized void close() {
    isClosed = true;
    Optional.ofNullable(endpoint).ifPresent(HttpEndpoint::close);
  }
}
