package io.larder.group;

import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;

/** How much a group's clients have lately read in each directory. It is bounded, and decays. */
public interface AccessStats {
  int MAX_DIRECTORIES = 4096;
  Duration REPORT_EVERY = Duration.ofSeconds(10);

  /**
   * {@code bytes} are those read in the directory itself, each halved for every hour since. {@code
   * path} is empty unless a client has told it.
   */
  record Spot(long directory, String path, long bytes, Instant lastRead) {}

  /** Returns how many clients report. */
  long add(Map<Long, Long> bytesByDirectory);

  /** The hottest first. */
  List<Spot> hottest(int count);
}
