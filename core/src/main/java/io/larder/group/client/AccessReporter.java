package io.larder.group.client;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Periodic;
import io.larder.group.membership.AccessStats;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.concurrent.ConcurrentHashMap;
import java.util.random.RandomGenerator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Counts the bytes that this process reads in each directory, and periodically adds them to the
 * group's {@link AccessStats}. When there are many clients, each sends only a sample, so that the
 * load on the registry stays the same.
 */
public final class AccessReporter implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(AccessReporter.class);

  /** How many directories all clients together should report in one interval. */
  private static final int TOTAL_ROWS = 20_000;

  private static final int MIN_ROWS = 4;
  private static final int MAX_ROWS = 2000;

  private final Environment env;
  private final AccessStats accessStats;
  private final Periodic timer;
  private final Map<Long, Long> bytesByDirectory = new ConcurrentHashMap<>();
  private volatile int maxRows = MAX_ROWS;

  public AccessReporter(Environment env, AccessStats accessStats) {
    this.env = env;
    this.accessStats = accessStats;
    this.timer =
        env.everyUntilInterrupted("group-access-stats", AccessStats.REPORT_INTERVAL, this::report);
  }

  public void recordRead(long directory, long lengthBytes) {
    if (bytesByDirectory.size() < 4 * AccessStats.MAX_DIRECTORIES
        || bytesByDirectory.containsKey(directory)) {
      bytesByDirectory.merge(directory, lengthBytes, Long::sum);
    }
  }

  private void report() {
    var batch = new HashMap<Long, Long>();
    for (Long directory : List.copyOf(bytesByDirectory.keySet())) {
      Optional.ofNullable(bytesByDirectory.remove(directory))
          .ifPresent(count -> batch.put(directory, count));
    }
    try {
      if (!batch.isEmpty()) {
        maxRows =
            Math.clamp(
                TOTAL_ROWS / accessStats.add(sample(batch, maxRows, env.random())),
                MIN_ROWS,
                MAX_ROWS);
      }
    } catch (LarderException e) {
      LOG.debug("cannot report the access statistics: {}", e.getMessage());
    }
  }

  /**
   * Reduces the counts to at most {@code maxRows} entries by systematic sampling. The sum stays the
   * same, and each entry's expected value is its true count.
   */
  static Map<Long, Long> sample(Map<Long, Long> counts, int maxRows, RandomGenerator random) {
    if (counts.size() <= maxRows) {
      return counts;
    }
    double step = (double) counts.values().stream().mapToLong(Long::longValue).sum() / maxRows;
    double position = random.nextDouble() * step;
    var sample = new HashMap<Long, Long>();
    for (Map.Entry<Long, Long> entry : counts.entrySet()) {
      position += (double) entry.getValue();
      long points = (long) (position / step);
      position -= (double) points * step;
      if (points > 0) {
        sample.put(entry.getKey(), Math.round((double) points * step));
      }
    }
    return sample;
  }

  @Override
  public void close() {
    timer.close();
    report();
  }
}
