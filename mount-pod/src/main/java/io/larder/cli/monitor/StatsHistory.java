package io.larder.cli.monitor;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import java.util.HashMap;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.Map;

/**
 * The work of what is watched, since this began and lately. It adds up steps, so a restart loses
 * only one.
 */
final class StatsHistory {
  private final StatsSource watched;
  private final Map<String, ReadTotals> last = new HashMap<>();
  private final Map<String, ReadTotals> latest = new LinkedHashMap<>();
  private final Map<String, ReadTotals> totals = new LinkedHashMap<>();

  StatsHistory(StatsSource watched) {
    this.watched = watched;
    watched.read().forEach(flow -> last.put(flow.name(), flow));
  }

  /** Looks again. A source with no news, as between two heartbeats, keeps its last step. */
  List<ReadTotals> step() {
    List<ReadTotals> flows = watched.read();
    synchronized (this) {
      for (ReadTotals now : flows) {
        ReadTotals step = now.since(requireNonNullElse(last.put(now.name(), now), now));
        totals.merge(now.name(), step, ReadTotals::and);
        latest.merge(now.name(), step, (before, _) -> step.elapsedSeconds() > 0 ? step : before);
      }
      return flows.stream().map(flow -> requireNonNull(latest.get(flow.name()))).toList();
    }
  }

  synchronized List<ReadTotals> totals() {
    return List.copyOf(totals.values());
  }
}
