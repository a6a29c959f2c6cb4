package io.larder.kubectl.facts;

import io.fabric8.kubernetes.api.model.Pod;
import io.larder.base.LarderException;
import io.larder.doctor.MetricSamples;
import io.larder.kubectl.api.ClusterReader;
import io.larder.kubectl.api.MetricsSource;
import java.util.Optional;

/** Fetches a pod's metrics, and notes a failure as a gap. */
record Scraper(ClusterReader reader, MetricsSource metrics) {
  Optional<MetricSamples> scrape(Pod pod) {
    try {
      return Optional.of(metrics.scrape(pod));
    } catch (LarderException e) {
      reader.addGap("the metrics of " + pod.getMetadata().getName(), e.getMessage());
      return Optional.empty();
    }
  }
}
