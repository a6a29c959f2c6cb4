package io.larder.cache;

import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.micrometer.core.instrument.Timer;
import java.time.Duration;
import java.util.concurrent.TimeUnit;

/** Works out the {@link CachePressure} from a process's counters. */
final class CachePressureMeter {
  private static final Duration HALF_LIFE = Duration.ofMinutes(2);

  /** A download is slow beyond this wait and this rate. */
  private static final double FIRST_BYTE_SECONDS = 0.2;

  private static final double BYTES_PER_SECOND = 10e6;

  /**
   * Ratios are of at least this much, so that a few requests prove nothing and an idle process's
   * fade.
   */
  private static final double MIN_READ_BYTES = 16 << 20;

  private static final double MIN_ALLOWED_SECONDS = 4;

  /** What a counter has lately added. */
  private static final class Fading {
    private double last;
    private double recent;

    double update(double total, double kept) {
      recent = recent * kept + total - last;
      last = total;
      return recent;
    }
  }

  private final Metrics metrics;
  private final Timer downloads;
  private final Fading read = new Fading();
  private final Fading refetched = new Fading();
  private final Fading downloaded = new Fading();
  private final Fading requests = new Fading();
  private final Fading seconds = new Fading();
  private volatile CachePressure strain = CachePressure.NONE;

  /** The time of the first downloads, which waited for Java to load the store's client. */
  private double startSeconds;

  CachePressureMeter(Metrics metrics) {
    this.metrics = metrics;
    this.downloads = metrics.timer(Metric.STORE_REQUEST_DURATION, "download");
    metrics.gauge(Metric.CACHE_REFETCH_RATIO, () -> strain.refetchRatio());
    metrics.gauge(Metric.STORE_SLOWNESS_RATIO, () -> strain.storeSlowness());
  }

  CachePressure strain() {
    return strain;
  }

  /** What comes again from a peer is no strain: a client's cache may well be small. */
  void update(Duration sinceLast) {
    double kept = Math.pow(0.5, (double) sinceLast.toMillis() / HALF_LIFE.toMillis());
    double readBytes =
        read.update(
            (double) (metrics.total(Metric.READ_BYTES) + metrics.total(Metric.GROUP_SERVED_BYTES)),
            kept);
    double downloadedBytes =
        downloaded.update((double) metrics.total(Metric.STORE_DOWNLOADED_BYTES), kept);
    double againBytes =
        Math.min(
            downloadedBytes,
            refetched.update((double) metrics.total(Metric.CACHE_REFETCHED_BYTES), kept));
    double allowed =
        requests.update((double) downloads.count(), kept) * FIRST_BYTE_SECONDS
            + downloadedBytes / BYTES_PER_SECOND;
    double totalSeconds = downloads.totalTime(TimeUnit.SECONDS);
    if (startSeconds == 0) {
      startSeconds = totalSeconds;
    }
    strain =
        new CachePressure(
            Math.min(1, againBytes / Math.max(MIN_READ_BYTES, readBytes)),
            seconds.update(totalSeconds - startSeconds, kept)
                / Math.max(MIN_ALLOWED_SECONDS, allowed));
  }
}
