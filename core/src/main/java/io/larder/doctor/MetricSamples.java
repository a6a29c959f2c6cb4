package io.larder.doctor;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.metrics.Metric;
import io.larder.config.PassthroughState;
import java.util.Arrays;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Collectors;

/** The metrics of a process, parsed from Prometheus's text format. */
public record MetricSamples(List<Sample> all) {
  private static final Pattern LINE = Pattern.compile("(\\w+)(?:\\{(.*)})? (\\S+)");
  private static final Pattern LABEL = Pattern.compile("(\\w+)=\"((?:[^\"\\\\]++|\\\\.)*+)\"");

  /** One line of that format. */
  public record Sample(String name, Map<String, String> labels, double value) {
    public String label(String label) {
      return labels.getOrDefault(label, "");
    }

    private Sample with(double other) {
      return new Sample(name, labels, other);
    }
  }

  public static MetricSamples parse(String text) {
    return new MetricSamples(
        text.lines()
            .map(LINE::matcher)
            .filter(Matcher::matches)
            .map(
                line ->
                    new Sample(
                        line.group(1),
                        LABEL
                            .matcher(requireNonNullElse(line.group(2), ""))
                            .results()
                            .collect(
                                Collectors.toMap(
                                    label -> label.group(1),
                                    label -> label.group(2).translateEscapes(),
                                    (first, _) -> first)),
                        line.group(3).matches("[-+.0-9Ee]+")
                            ? Double.parseDouble(line.group(3))
                            : 0))
            .toList());
  }

  /** Returns the samples of a gauge that are not 0. */
  public List<Sample> nonZero(Metric metric) {
    return all.stream()
        .filter(sample -> sample.name().equals(metric.shownName()) && sample.value() != 0)
        .toList();
  }

  /** Returns empty for a process that does not report it, such as a cache server. */
  public Optional<PassthroughState> passthroughState() {
    return Arrays.stream(PassthroughState.values())
        .filter(state -> sum(Metric.PASSTHROUGH_STATE, state.label()) > 0)
        .findFirst();
  }

  /** Returns the sum of a counter's or a gauge's samples that have all these label values. */
  public double sum(Metric metric, String... value) {
    return sum(metric.shownName(), value);
  }

  /** Returns the number of events that a timer has recorded with these label values. */
  public double count(Metric metric, String... value) {
    return sum(metric.shownName() + "_count", value);
  }

  /** Returns the total time that a timer has recorded with these label values. */
  public double seconds(Metric metric, String... value) {
    return sum(metric.shownName() + "_sum", value);
  }

  private double sum(String name, String... value) {
    return all.stream()
        .filter(
            sample ->
                sample.name().equals(name) && sample.labels().values().containsAll(List.of(value)))
        .mapToDouble(Sample::value)
        .sum();
  }

  /** Returns the samples that have this value of a label. */
  public MetricSamples where(String label, String value) {
    return new MetricSamples(
        all.stream().filter(sample -> sample.label(label).equals(value)).toList());
  }

  /**
   * Returns the increase of each sample, which makes sense for counters and timers. One that has
   * fallen has started again from zero.
   */
  public MetricSamples since(MetricSamples earlier) {
    var before = new HashMap<Sample, Double>();
    earlier.all.forEach(sample -> before.put(sample.with(0), sample.value()));
    return new MetricSamples(
        all.stream()
            .map(
                sample -> {
                  double increase = sample.value() - before.getOrDefault(sample.with(0), 0.0);
                  return increase < 0 ? sample : sample.with(increase);
                })
            .toList());
  }
}
