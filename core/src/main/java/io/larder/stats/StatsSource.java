package io.larder.stats;

import io.larder.config.Units;
import io.larder.output.Table;
import java.util.List;
import java.util.Optional;

/** A mount or a cache group that {@code larder stats} samples. */
public interface StatsSource {
  String name();

  /** Returns the totals of each row since its process started. */
  List<ReadTotals> read();

  /** Returns a one-line summary of these rows. */
  String describe(List<ReadTotals> flows);

  /**
   * Whether a mount uses passthrough. The components are fields of {@code larder stats --json}.
   *
   * @param files the open files that the kernel reads, whose reads are in no row
   * @param opens how often files have been passed through since the server started
   */
  record ReadPath(String state, String text, long files, long opens) {
    public String describe() {
      return "Reads: "
          + text
          + (opens + files == 0
              ? "."
              : ". The kernel's reads are not counted above. Resident files open: "
                  + files
                  + "; opens so far: "
                  + opens
                  + ".");
    }
  }

  /** Returns the read path as of the last {@link #read}. */
  default Optional<ReadPath> readPath() {
    return Optional.empty();
  }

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
