package io.larder.cli.monitor;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.config.Units;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import io.larder.output.Table;
import io.larder.stats.ReadTotals;
import io.larder.stats.StatsSource;
import java.util.Comparator;
import java.util.List;

/**
 * Reads a cache group's statistics from the reports in its members' heartbeats. It has one row for
 * each member.
 */
record GroupStatsSource(String group, Registry registry) implements StatsSource {
  /**
   * Returns the source for the named group. The name may be empty if only one group has members.
   */
  static GroupStatsSource of(Backend backend, String name) {
    List<String> groups =
        backend.coordinator().groups().stream()
            .filter(group -> !backend.registry(group).members().isEmpty())
            .toList();
    String chosen = name.isEmpty() && groups.size() == 1 ? groups.getFirst() : name;
    if (!groups.contains(chosen)) {
      throw LarderException.invalid(
          groups.isEmpty()
              ? "no cache group has a member"
              : "give --cache-group one of: " + String.join(", ", groups));
    }
    return new GroupStatsSource(chosen, backend.registry(chosen));
  }

  @Override
  public String name() {
    return "Cache group " + group;
  }

  @Override
  public List<ReadTotals> read() {
    return registry.members().stream()
        .filter(member -> member.state() != MemberStatus.State.AWAY)
        .map(
            member -> {
              MemberReport report = member.report();
              return new ReadTotals(
                  member.id(),
                  report.reads().uptimeSeconds(),
                  report.hitBytes() + report.missBytes(),
                  report.reads().count(),
                  report.reads().seconds(),
                  report.hitBytes(),
                  report.downloadedBytes());
            })
        .toList();
  }

  @Override
  public String describe(List<ReadTotals> flows) {
    long bytes = flows.stream().mapToLong(ReadTotals::bytes).sum();
    return bytes == 0
        ? "no reads"
        : Units.formatSize(
                (long) flows.stream().mapToDouble(row -> row.perSecond(row.bytes())).sum())
            + "/s, "
            + Table.percent(
                (double) flows.stream().mapToLong(ReadTotals::hitBytes).sum(), (double) bytes)
            + " hits";
  }

  /** Returns a table of the members, with the slowest first. */
  @Override
  public Table tabulate(List<ReadTotals> flows, boolean asRates) {
    var table = new Table("MEMBER", ">SENT", ">LATENCY", ">HITS", ">DOWNLOADED", ">REQUESTS");
    flows.stream()
        .sorted(
            Comparator.comparingDouble(
                row -> -row.waitedSeconds() / (double) Math.max(1, row.requests())))
        .forEach(
            row ->
                table.add(
                    row.name(),
                    StatsSource.amount(row, row.bytes(), asRates),
                    row.latency(),
                    Table.percent((double) row.hitBytes(), (double) row.bytes()),
                    StatsSource.amount(row, row.storeBytes(), asRates),
                    StatsSource.requests(row, asRates)));
    return table;
  }
}
