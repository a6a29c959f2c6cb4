package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.group.AccessStats;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.random.RandomGenerator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Adds this process's reads to its group's {@link AccessStats}. With many clients each sends a
 * sample, so Redis's load stays the same.
 */
public final class AccessReporter implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(AccessReporter.class);
  private static final int ROWS_OF_ALL_CLIENTS = 20_000;
  private static final int MIN_ROWS = 4;
  private static final int MAX_ROWS = 2000;

  private final Environment env;
  private final AccessStats heat;
  private final Periodic reporter;
  private final Map<Long, Long> bytes = new ConcurrentHashMap<>();
  private volatile int rows = MAX_ROWS;

  public AccessReporter(Environment env, AccessStats heat) {
    this.env = env;
    this.heat = heat;
    this.reporter = env.everyUntilInterrupted("group-heat", AccessStats.REPORT_EVERY, this::report);
  }

  public void count(long directory, long lengthBytes) {
    if (bytes.size() < 4 * AccessStats.MAX_DIRECTORIES || bytes.containsKey(directory)) {
      bytes.merge(directory, lengthBytes, Long::sum);
    }
  }

  private void report() {
    var taken = new HashMap<Long, Long>();
    for (Long directory : List.copyOf(bytes.keySet())) {
      Optional.ofNullable(bytes.remove(directory)).ifPresent(count -> taken.put(directory, count));
    }
    try {
      if (!taken.isEmpty()) {
        rows =
            Math.clamp(
                ROWS_OF_ALL_CLIENTS / heat.add(sample(taken, rows, env.random())),
                MIN_ROWS,
                MAX_ROWS);
      }
    } catch (LarderException e) {
      LOG.debug("reads go uncounted: {}", e.getMessage());
    }
  }

  /** At most this many entries, with the same sum. On average each has its true count. */
  public static Map<Long, Long> sample(Map<Long, Long> counts, int rows, RandomGenerator random) {
    if (counts.size() <= rows) {
      return counts;
    }
    double step = (double) counts.values().stream().mapToLong(Long::longValue).sum() / rows;
    double position = random.nextDouble() * step;
    var sample = new HashMap<Long, Long>();
    for (Map.Entry<Long, Long> entry : counts.entrySet()) {
      position += (double) entry.getValue();
      long marks = (long) (position / step);
      position -= (double) marks * step;
      if (marks > 0) {
        sample.put(entry.getKey(), Math.round((double) marks * step));
      }
    }
    return sample;
  }

  @Override
  public void close() {
    reporter.close();
    report();
  }
}
