package io.larder.base.metrics;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.doctor.MetricSamples;
import io.larder.testkit.GeneratedPage;
import java.time.Duration;
import java.util.Arrays;
import java.util.Locale;
import java.util.stream.Collectors;
import org.junit.jupiter.api.Test;

/** Checks that the manual's page of metrics matches the code, and regenerates it on request. */
class MetricReferenceTest {
  @Test
  void theManualListsEveryMetric() {
    GeneratedPage.requireCurrent(
        "docs/reference/metrics.md",
        "# Metrics\n\n"
            + "[Monitoring](../monitoring.md) says where to get them. Each process has only the"
            + " metrics of the components that it runs.\n\n"
            + "| Metric | Kind | Labels | Meaning |\n"
            + "|---|---|---|---|\n"
            + Arrays.stream(Metric.values())
                .map(
                    metric ->
                        GeneratedPage.row(
                            GeneratedPage.code(metric.shownName()),
                            metric.kind().name().toLowerCase(Locale.ROOT),
                            metric.labels().stream()
                                .map(GeneratedPage::code)
                                .collect(Collectors.joining(", ")),
                            metric.help()))
                .collect(Collectors.joining()));
  }

  @Test
  void everyMetricIsRenderedUnderItsDocumentedNameAndCanBeParsed() {
    var metrics = new Metrics();
    String odd = "a \"b\" \\ \n},c=\"d";
    for (Metric metric : Metric.values()) {
      String[] values = metric.labels().stream().map(_ -> odd).toArray(String[]::new);
      switch (metric.kind()) {
        case COUNTER -> metrics.counter(metric, values).increment();
        case GAUGE -> metrics.gauge(metric, () -> 1, values);
        case HISTOGRAM, SUMMARY -> metrics.timer(metric, values).record(Duration.ofSeconds(1));
      }
    }
    MetricSamples samples = MetricSamples.parse(metrics.render());
    for (Metric metric : Metric.values()) {
      String[] values = metric.labels().stream().map(_ -> odd).toArray(String[]::new);
      assertThat(samples.sum(metric, values) + samples.seconds(metric, values))
          .as(metric.shownName())
          .isEqualTo(1);
    }
  }
}
