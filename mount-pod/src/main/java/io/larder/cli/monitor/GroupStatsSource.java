package io.larder.cli.monitor;

import io.larder.backend.Backend;
import io.larder.base.LarderException;
import io.larder.cli.output.Table;
import io.larder.config.Units;
import io.larder.group.membership.MemberReport;
import io.larder.group.membership.MemberStatus;
import io.larder.group.membership.Registry;
import java.util.Comparator;
import java.util.List;

/** A cache group, by what its members say at each heartbeat. */
record GroupStatsSource(String group, Registry registry) implements StatsSource {
  /** With an empty name, the only group that there is. */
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
              MemberReport work = member.report();
              return new ReadTotals(
                  member.id(),
                  work.reads().uptimeSeconds(),
                  work.hitBytes() + work.missBytes(),
                  work.reads().count(),
                  work.reads().seconds(),
                  work.hitBytes(),
                  work.downloadedBytes());
            })
        .toList();
  }

  @Override
  public String describe(List<ReadTotals> flows) {
    long bytes = flows.stream().mapToLong(ReadTotals::bytes).sum();
    return bytes == 0
        ? "no reads"
        : Units.formatSize(
                (long) flows.stream().mapToDouble(flow -> flow.perSecond(flow.bytes())).sum())
            + "/s, "
            + Table.percent(
                (double) flows.stream().mapToLong(ReadTotals::hitBytes).sum(), (double) bytes)
            + " hits";
  }

  /** The slowest comes first. */
  @Override
  public Table tabulate(List<ReadTotals> flows, boolean asRates) {
    var table = new Table("MEMBER", ">SENT", ">LATENCY", ">HITS", ">DOWNLOADED", ">REQUESTS");
    flows.stream()
        .sorted(
            Comparator.comparingDouble(
                flow -> -flow.waitedSeconds() / (double) Math.max(1, flow.requests())))
        .forEach(
            flow ->
                table.add(
                    flow.name(),
                    StatsSource.amount(flow, flow.bytes(), asRates),
                    flow.latency(),
                    Table.percent((double) flow.hitBytes(), (double) flow.bytes()),
                    StatsSource.amount(flow, flow.storeBytes(), asRates),
                    StatsSource.requests(flow, asRates)));
    return table;
  }
}
