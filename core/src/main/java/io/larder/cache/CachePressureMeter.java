package io.larder.cache;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.micrometer.core.instrument.Timer;
import java.time.Duration;
import java.util.concurrent.TimeUnit;

/** Computes the {@link CachePressure} from a process's metrics. */
final class CachePressureMeter {
  private static final Duration HALF_LIFE = Duration.ofMinutes(2);

  /**
   * The ratios have a minimum denominator, so that a few requests cannot raise them, and so that
   * they decay to zero in an idle process.
   */
  private static final double MIN_READ_BYTES = 16 << 20;

  private static final double MIN_ALLOWED_SECONDS = 4;

  /** The recent increase of a counter, in which older increments decay exponentially. */
  private static final class DecayingSum {
    private double last;
    private double recent;

    double update(double total, double decay) {
      recent = recent * decay + total - last;
      last = total;
      return recent;
    }
  }

  private final Metrics metrics;
  private final Timer downloads;
  private final DecayingSum read = new DecayingSum();
  private final DecayingSum refetched = new DecayingSum();
  private final DecayingSum downloaded = new DecayingSum();
  private final DecayingSum requests = new DecayingSum();
  private final DecayingSum seconds = new DecayingSum();
  private volatile CachePressure pressure = CachePressure.NONE;

  /**
   * The time of the first downloads. It is ignored, as they waited for the S3 client to be loaded.
   */
  private double startSeconds;

  CachePressureMeter(Metrics metrics) {
    this.metrics = metrics;
    this.downloads = metrics.timer(Metric.STORE_REQUEST_DURATION, "download");
    metrics.gauge(Metric.CACHE_REFETCH_RATIO, () -> pressure.refetchRatio());
    metrics.gauge(Metric.STORE_SLOWNESS_RATIO, () -> pressure.storeSlowness());
  }

  CachePressure pressure() {
    return pressure;
  }

  /**
   * Updates the ratios. Blocks that are fetched again from a peer do not count as pressure, because
   * a client's own cache is often small on purpose.
   */
  void update(Duration sinceLast) {
    double decay = Math.pow(0.5, (double) sinceLast.toMillis() / HALF_LIFE.toMillis());
    double readBytes =
        read.update(
            (double) (metrics.total(Metric.READ_BYTES) + metrics.total(Metric.GROUP_SERVED_BYTES)),
            decay);
    double downloadedBytes =
        downloaded.update((double) metrics.total(Metric.STORE_DOWNLOADED_BYTES), decay);
    double refetchedBytes =
        Math.min(
            downloadedBytes,
            refetched.update((double) metrics.total(Metric.CACHE_REFETCHED_BYTES), decay));
    double allowed =
        CachePressure.allowedSeconds(
            requests.update((double) downloads.count(), decay), downloadedBytes);
    double totalSeconds = downloads.totalTime(TimeUnit.SECONDS);
    if (startSeconds == 0) {
      startSeconds = totalSeconds;
    }
    pressure =
        new CachePressure(
            Math.min(1, refetchedBytes / Math.max(MIN_READ_BYTES, readBytes)),
            seconds.update(totalSeconds - startSeconds, decay)
                / Math.max(MIN_ALLOWED_SECONDS, allowed));
  }
}
