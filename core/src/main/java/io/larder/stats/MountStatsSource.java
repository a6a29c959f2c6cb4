package io.larder.stats;

import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.doctor.MetricSamples;
import io.larder.output.Table;
import java.util.List;
import java.util.Locale;
import java.util.Optional;
import java.util.function.Supplier;

/**
 * Takes a mount's statistics from its metrics. It has one row for each level that serves reads, one
 * for Redis, and one for uploads.
 */
public final class MountStatsSource implements StatsSource {
  /** How many of the rows, from the first, are levels that serve reads. */
  public static final int LEVELS = 3;

  private final Environment env;
  private final String name;
  private final Supplier<MetricSamples> metrics;
  private final long startNanos;
  private volatile Optional<ReadPath> readPath = Optional.empty();

  public MountStatsSource(Environment env, String name, Supplier<MetricSamples> metrics) {
    this.env = env;
    this.name = name;
    this.metrics = metrics;
    this.startNanos = env.nanoTime();
  }

  @Override
  public String name() {
    return name;
  }

  @Override
  public List<ReadTotals> read() {
    MetricSamples now = metrics.get();
    readPath =
        now.passthroughState()
            .map(
                state ->
                    new ReadPath(
                        state.label(),
                        state.text(),
                        (long) now.sum(Metric.PASSTHROUGH_FILES),
                        (long) now.sum(Metric.PASSTHROUGH_OPENS)));
    return List.of(
        level(now, "local cache", "local"),
        level(now, "cache group", "peer"),
        level(now, "object store", "store"),
        rowOf(now, "Redis", 0, Metric.REDIS_REQUEST_DURATION),
        rowOf(
            now,
            "uploads",
            now.sum(Metric.STORE_UPLOADED_BYTES),
            Metric.STORE_REQUEST_DURATION,
            "upload"));
  }

  @Override
  public Optional<ReadPath> readPath() {
    return readPath;
  }

  private ReadTotals level(MetricSamples now, String name, String source) {
    return rowOf(now, name, now.sum(Metric.READ_BYTES, source), Metric.READ_DURATION, source);
  }

  private ReadTotals rowOf(
      MetricSamples now, String name, double bytes, Metric time, String... label) {
    boolean isStore = List.of(label).contains("store");
    return new ReadTotals(
        name,
        (double) (env.nanoTime() - startNanos) / 1e9,
        (long) bytes,
        (long) now.count(time, label),
        now.seconds(time, label),
        time == Metric.READ_DURATION && !isStore ? (long) bytes : 0,
        isStore ? (long) now.sum(Metric.STORE_DOWNLOADED_BYTES) : 0);
  }

  @Override
  public String describe(List<ReadTotals> flows) {
    long bytes = flows.stream().limit(LEVELS).mapToLong(ReadTotals::bytes).sum();
    return bytes == 0
        ? "no reads"
        : StatsSource.amount(flows.getFirst(), bytes, true)
            + ", "
            + Table.percent(
                (double) flows.stream().mapToLong(ReadTotals::hitBytes).sum(), (double) bytes)
            + " from caches";
  }

  @Override
  public Table tabulate(List<ReadTotals> flows, boolean asRates) {
    var table = new Table("LEVEL", ">BYTES", ">WAITED", ">SHARE", ">LATENCY", ">REQUESTS");
    double waited = flows.stream().mapToDouble(ReadTotals::waitedSeconds).sum();
    for (ReadTotals row : flows) {
      table.add(
          row.name(),
          StatsSource.amount(row, row.bytes(), asRates),
          String.format(
              Locale.ROOT,
              asRates ? "%.2f s/s" : "%.2f s",
              row.waitedSeconds() / (asRates ? row.elapsedSeconds() : 1)),
          Table.percent(row.waitedSeconds(), waited),
          row.latency(),
          StatsSource.requests(row, asRates));
    }
    return table;
  }
}
