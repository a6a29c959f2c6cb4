package io.larder.cli.monitor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.cli.flags.PathInMount;
import io.larder.cli.output.Table;
import io.larder.doctor.MetricSamples;
import io.larder.os.MountTable;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.Locale;
import java.util.Optional;

/**
 * Reads a mount's statistics from its {@code .stats} file. It has one row for each level that
 * serves reads, one for Redis, and one for uploads.
 */
final class MountStatsSource implements StatsSource {
  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  /** How many of the rows, from the first, are levels that serve reads. */
  static final int LEVELS = 3;

  private final Path mountPoint;
  private final long startNanos = System.nanoTime();
  private volatile Optional<ReadPath> readPath = Optional.empty();

  /** Creates the source for the mount that contains this path. */
  MountStatsSource(String path) {
    mountPoint = PathInMount.of(path, MountTable.read(), "a META-URL in its place").mountPoint();
  }

  MetricSamples metrics() {
    Path file = mountPoint.resolve(".stats");
    return Environment.SYSTEM
        .within(
            TIMEOUT,
            () -> {
              try {
                return MetricSamples.parse(Files.readString(file));
              } catch (NoSuchFileException e) {
                throw LarderException.unsupported(
                    mountPoint
                        + " shows a part of a mount, and so has no .stats; use the metrics of its"
                        + " mount pod");
              } catch (IOException e) {
                throw LarderException.system("read " + file, e);
              }
            })
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.SYSTEM,
                    mountPoint
                        + " does not answer: its server waits for Redis, or has stopped; see its"
                        + " log, and 'larder doctor META-URL'"));
  }

  @Override
  public String name() {
    return mountPoint.toString();
  }

  @Override
  public List<ReadTotals> read() {
    MetricSamples now = metrics();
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
        (double) (System.nanoTime() - startNanos) / 1e9,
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
