package io.larder.base.metrics;

import io.micrometer.core.instrument.Counter;
import io.micrometer.core.instrument.FunctionCounter;
import io.micrometer.core.instrument.Gauge;
import io.micrometer.core.instrument.Meter;
import io.micrometer.core.instrument.MultiGauge;
import io.micrometer.core.instrument.Tag;
import io.micrometer.core.instrument.Tags;
import io.micrometer.core.instrument.Timer;
import io.micrometer.prometheusmetrics.PrometheusConfig;
import io.micrometer.prometheusmetrics.PrometheusMeterRegistry;
import java.net.URL;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.function.DoubleSupplier;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.jspecify.annotations.Nullable;

/**
 * The registry of a process's metrics. The {@code values} parameter of a method gives the values of
 * the metric's labels, in the order in which {@link Metric} declares them.
 */
public final class Metrics {
  /**
   * The histogram buckets, from 100 microseconds to 26 seconds. Each is four times the previous
   * one.
   */
  private static final Duration[] BUCKETS =
      IntStream.range(0, 10)
          .mapToObj(step -> Duration.ofNanos(100_000L << (2 * step)))
          .toArray(Duration[]::new);

  private final PrometheusMeterRegistry registry = newRegistry();
  private final List<Runnable> refreshers = new CopyOnWriteArrayList<>();

  /**
   * The library searches this thread's class loader for a configuration file. Larder has none, and
   * the search would open every jar.
   */
  private static PrometheusMeterRegistry newRegistry() {
    Thread thread = Thread.currentThread();
    ClassLoader loader = thread.getContextClassLoader();
    thread.setContextClassLoader(
        new ClassLoader(null) {
          @Override
          public @Nullable URL getResource(String name) {
            return null;
          }
        });
    try {
      return new PrometheusMeterRegistry(PrometheusConfig.DEFAULT);
    } finally {
      thread.setContextClassLoader(loader);
    }
  }

  private static Tags tags(Metric metric, String... values) {
    if (values.length != metric.labels().size()) {
      throw new IllegalArgumentException(metric + " has the labels " + metric.labels());
    }
    return Tags.of(
        IntStream.range(0, values.length)
            .mapToObj(at -> Tag.of(metric.labels().get(at), values[at]))
            .toList());
  }

  public Counter counter(Metric metric, String... values) {
    return Counter.builder(metric.meterName())
        .description(metric.help())
        .tags(tags(metric, values))
        .register(registry);
  }

  /** Registers a counter whose total is kept elsewhere. */
  public void counterOf(Metric metric, DoubleSupplier total) {
    // The registry refers to its state object only weakly, so the function holds the supplier.
    var _ =
        FunctionCounter.builder(metric.meterName(), this, _ -> total.getAsDouble())
            .description(metric.help())
            .register(registry);
  }

  public Timer timer(Metric metric, String... values) {
    Timer.Builder timer =
        Timer.builder(metric.meterName()).description(metric.help()).tags(tags(metric, values));
    return (metric.kind() == Metric.Kind.HISTOGRAM ? timer.serviceLevelObjectives(BUCKETS) : timer)
        .register(registry);
  }

  public void gauge(Metric metric, Supplier<Number> value, String... values) {
    var _ = register(metric, value, values);
  }

  private Gauge register(Metric metric, Supplier<Number> value, String... values) {
    return Gauge.builder(metric.meterName(), value)
        .description(metric.help())
        .tags(tags(metric, values))
        .register(registry);
  }

  /** Registers a gauge with the value 1. Run the result to remove it. */
  public Runnable flag(Metric metric, String... values) {
    Gauge gauge = register(metric, () -> 1, values);
    return () -> remove(gauge);
  }

  /**
   * Registers a changing set of gauges. At each scrape, {@code rows} supplies their label values
   * and their values.
   */
  public void table(Metric metric, Supplier<Map<List<String>, Long>> rows) {
    MultiGauge gauges =
        MultiGauge.builder(metric.meterName()).description(metric.help()).register(registry);
    refreshers.add(
        () ->
            gauges.register(
                rows.get().entrySet().stream()
                    .map(
                        row ->
                            MultiGauge.Row.of(
                                tags(metric, row.getKey().toArray(String[]::new)), row.getValue()))
                    .toList(),
                true));
  }

  public void remove(Meter meter) {
    registry.remove(meter);
  }

  /**
   * Returns the sum of the metric's counters that match the labels, given as alternating names and
   * values.
   */
  public long total(Metric metric, String... labels) {
    return (long)
        registry.find(metric.meterName()).tags(labels).counters().stream()
            .mapToDouble(Counter::count)
            .sum();
  }

  /** Returns all metrics in Prometheus's text format. */
  public String render() {
    refreshers.forEach(Runnable::run);
    return registry.scrape();
  }

  /** As {@link #render}, for a mount's users, who must not learn of each other's claims. */
  public String renderWithoutClaims() {
    return render()
        .lines()
        .filter(line -> !line.contains("larder_claim_"))
        .collect(Collectors.joining("\n", "", "\n"));
  }
}
