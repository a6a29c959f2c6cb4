package io.larder.cli.monitor;

import io.larder.cli.output.Table;
import io.larder.config.Units;
import java.util.List;

/** A mount or a cache group that {@code larder stats} samples. */
interface StatsSource {
  String name();

  /** Returns the totals of each row since its process started. */
  List<ReadTotals> read();

  /** Returns a one-line summary of these rows. */
  String describe(List<ReadTotals> flows);

  /** Returns the rows as a table, either of rates or of totals. */
  Table tabulate(List<ReadTotals> flows, boolean asRates);

  static String amount(ReadTotals row, long bytes, boolean asRate) {
    return asRate ? Units.formatSize((long) row.perSecond(bytes)) + "/s" : Units.formatSize(bytes);
  }

  static String requests(ReadTotals row, boolean asRate) {
    return asRate
        ? Table.count(row.perSecond(row.requests())) + "/s"
        : Table.count((double) row.requests());
  }
}
