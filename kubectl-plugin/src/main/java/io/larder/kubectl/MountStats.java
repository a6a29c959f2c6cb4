package io.larder.kubectl;

import io.larder.base.concurrent.Environment;
import io.larder.config.Units;
import io.larder.doctor.MetricSamples;
import io.larder.kubectl.facts.ClaimTraffic;
import io.larder.output.Table;
import io.larder.output.Terminal;
import io.larder.stats.MountStatsSource;
import io.larder.stats.ReadTotals;
import io.larder.stats.StatsHistory;
import io.larder.stats.StatsSource;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;

/**
 * Samples one mount for {@code stats}: its levels as {@code larder stats} has them, and a pod's
 * claims on it.
 */
final class MountStats {
  /**
   * One line of {@code --json}, whose fields are these components.
   *
   * @param of the mount pod
   * @param isTotal whether this covers all the time since its server started, and not one interval
   */
  record Look(
      String of,
      boolean isTotal,
      List<ClaimTraffic> claims,
      List<ReadTotals> flows,
      StatsSource.@Nullable ReadPath passthrough) {}

  private final String namespace;
  private final List<String> claims;
  private final MountStatsSource source;
  private final StatsHistory history;
  private MetricSamples latest = new MetricSamples(List.of());

  /** Takes the first sample. */
  MountStats(
      Environment env,
      String name,
      String namespace,
      List<String> claims,
      Supplier<MetricSamples> metrics) {
    this.namespace = namespace;
    this.claims = claims;
    this.source =
        new MountStatsSource(
            env,
            name,
            () -> {
              latest = metrics.get();
              return latest;
            });
    this.history = new StatsHistory(source);
  }

  /** Returns what has happened since the last sample. */
  Look sample() {
    MetricSamples before = latest;
    List<ReadTotals> flows = history.sample();
    return new Look(source.name(), false, trafficIn(latest.since(before)), flows, null);
  }

  Look totals() {
    List<ReadTotals> flows = source.read();
    return new Look(source.name(), true, trafficIn(latest), flows, source.readPath().orElse(null));
  }

  private List<ClaimTraffic> trafficIn(MetricSamples metrics) {
    return claims.stream()
        .flatMap(claim -> ClaimTraffic.in(metrics, namespace, claim).stream())
        .toList();
  }

  List<String> lines(Look look, Terminal terminal) {
    double seconds = look.flows().getFirst().elapsedSeconds();
    var lines = new ArrayList<String>();
    lines.add(
        terminal.wrap(
            0,
            look.of()
                + (look.isTotal()
                    ? " since its server started"
                    : " over " + Table.time(seconds) + ": " + source.describe(look.flows()))));
    if (!look.claims().isEmpty()) {
      lines.addAll(
          tabulate(look.claims(), look.isTotal() ? 1 : seconds, look.isTotal() ? "" : "/s")
              .lines(terminal));
    }
    lines.addAll(source.tabulate(look.flows(), !look.isTotal()).lines(terminal));
    if (look.isTotal() && look.claims().size() < claims.size()) {
      lines.add(
          terminal.wrap(
              0,
              "This mount has no separate figures for some of the claims "
                  + String.join(", ", claims)
                  + "."));
    }
    Optional.ofNullable(look.passthrough())
        .ifPresent(path -> lines.add(terminal.wrap(0, path.describe())));
    return lines;
  }

  private static Table tabulate(List<ClaimTraffic> traffic, double divisor, String unit) {
    var table =
        new Table("CLAIM", ">READ", ">WRITTEN", ">HITS", ">LOCAL", ">GROUP", ">READS", ">WRITES");
    for (ClaimTraffic row : traffic) {
      double all = (double) (row.localBytes() + row.groupBytes() + row.storeBytes());
      table.add(
          row.claim(),
          Units.formatSize((long) ((double) row.readBytes() / divisor)) + unit,
          Units.formatSize((long) ((double) row.writtenBytes() / divisor)) + unit,
          Table.percent((double) (row.localBytes() + row.groupBytes()), all),
          Table.percent((double) row.localBytes(), all),
          Table.percent((double) row.groupBytes(), all),
          Table.count((double) row.reads() / divisor) + unit,
          Table.count((double) row.writes() / divisor) + unit);
    }
    return table;
  }
}
