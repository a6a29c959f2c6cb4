package io.larder.stats;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * Tracks a {@link StatsSource} over time: its latest interval, and its totals since this object was
 * created. It adds up the intervals, so a restart of the source loses only one of them.
 */
public final class StatsHistory {
  private final StatsSource source;
  private final Map<String, ReadTotals> previousSamples = new HashMap<>();
  private final Map<String, ReadTotals> latestDeltas = new LinkedHashMap<>();
  private final Map<String, ReadTotals> totals = new LinkedHashMap<>();

  public StatsHistory(StatsSource source) {
    this.source = source;
    source.read().forEach(row -> previousSamples.put(row.name(), row));
  }

  /**
   * Samples the source, and returns the change since the previous sample. A row that has not been
   * updated, as between two heartbeats, repeats its previous change.
   */
  public List<ReadTotals> sample() {
    List<ReadTotals> flows = source.read();
    synchronized (this) {
      for (ReadTotals now : flows) {
        ReadTotals delta = now.since(requireNonNullElse(previousSamples.put(now.name(), now), now));
        totals.merge(now.name(), delta, ReadTotals::and);
        latestDeltas.merge(
            now.name(), delta, (before, _) -> delta.elapsedSeconds() > 0 ? delta : before);
      }
      return flows.stream().map(row -> requireNonNull(latestDeltas.get(row.name()))).toList();
    }
  }

  public synchronized List<ReadTotals> totals() {
    return List.copyOf(totals.values());
  }
}
