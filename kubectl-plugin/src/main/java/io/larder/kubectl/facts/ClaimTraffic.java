package io.larder.kubectl.facts;

import io.larder.base.metrics.Metric;
import io.larder.doctor.MetricSamples;
import java.util.Optional;
import org.jspecify.annotations.Nullable;

/**
 * What a mount has counted for one claim, whichever pods on its node use it. The components are
 * fields of {@code stats --json}.
 *
 * @param hitRatio the share of the bytes read from blocks that came from the node's cache or from
 *     the group; absent if there were none
 */
public record ClaimTraffic(
    String claim,
    long readBytes,
    long writtenBytes,
    long reads,
    long writes,
    long localBytes,
    long groupBytes,
    long storeBytes,
    @Nullable Double hitRatio) {
  /**
   * Returns empty if the mount does not count this claim by itself, as one of an older release does
   * not.
   */
  public static Optional<ClaimTraffic> in(MetricSamples metrics, String namespace, String claim) {
    MetricSamples own = metrics.where("claim_namespace", namespace).where("claim", claim);
    if (own.all().isEmpty()) {
      return Optional.empty();
    }
    long local = (long) own.where("source", "local").sum(Metric.CLAIM_SOURCE_BYTES);
    long group = (long) own.where("source", "peer").sum(Metric.CLAIM_SOURCE_BYTES);
    long store = (long) own.where("source", "store").sum(Metric.CLAIM_SOURCE_BYTES);
    long all = local + group + store;
    return Optional.of(
        new ClaimTraffic(
            claim,
            (long) own.sum(Metric.CLAIM_READ_BYTES),
            (long) own.sum(Metric.CLAIM_WRITTEN_BYTES),
            (long) own.where("operation", "read").sum(Metric.CLAIM_REQUESTS),
            (long) own.where("operation", "write").sum(Metric.CLAIM_REQUESTS),
            local,
            group,
            store,
            all == 0 ? null : (double) (local + group) / (double) all));
  }
}
