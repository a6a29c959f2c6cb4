package io.larder.kubectl.api;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.doctor.MetricSamples;

/** Fetches the metrics of Larder's pods. */
@FunctionalInterface
public interface MetricsSource {
  /**
   * Fails with the reason {@code NOT_PERMITTED} if the user lacks the right, and with another if
   * the pod does not answer.
   */
  MetricSamples scrape(Pod pod);
}
