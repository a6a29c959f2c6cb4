package io.larder.group.membership;

import java.time.Duration;
import java.time.Instant;
import java.util.List;
import java.util.Map;

/**
 * How much a group's clients have recently read in each directory. The counts decay over time, and
 * only the most read directories are kept.
 */
public interface AccessStats {
  int MAX_DIRECTORIES = 4096;
  Duration REPORT_INTERVAL = Duration.ofSeconds(10);

  /**
   * The statistics of one directory.
   *
   * @param directory the directory's inode
   * @param path the directory's path, or empty if no client has reported it
   * @param bytes the bytes read from files directly in the directory, each read's count being
   *     halved for every hour since
   */
  record DirectoryStats(long directory, String path, long bytes, Instant lastRead) {}

  /** Adds one client's reads, and returns the number of clients that are currently reporting. */
  long add(Map<Long, Long> bytesByDirectory);

  /** Returns up to {@code count} directories, the most read first. */
  List<DirectoryStats> hottest(int count);
}
