package io.larder.cli.monitor;

import io.larder.cli.output.Table;
import io.larder.config.Units;
import java.util.List;

/** What {@code larder stats} looks at. */
interface StatsSource {
  String name();

  /** Each source's work since it started. */
  List<ReadTotals> read();

  /** The headline, for work over some time. */
  String describe(List<ReadTotals> flows);

  /** With rates, or else with totals. */
  Table tabulate(List<ReadTotals> flows, boolean asRates);

  static String amount(ReadTotals flow, long bytes, boolean asRate) {
    return asRate ? Units.formatSize((long) flow.perSecond(bytes)) + "/s" : Units.formatSize(bytes);
  }

  static String requests(ReadTotals flow, boolean asRate) {
    return asRate
        ? Table.count(flow.perSecond(flow.requests())) + "/s"
        : Table.count((double) flow.requests());
  }
}
