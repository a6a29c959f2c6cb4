package io.larder.os;

import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;

/** Reads how long the kernel has stopped a container because of its CPU limit. */
public final class CpuThrottling {
  /** In a container, the top of the cgroup file system is the container's own group. */
  private static final Path CGROUP = Path.of("/sys/fs/cgroup");

  private CpuThrottling() {}

  /** Returns 0 outside a container. */
  public static double seconds() {
    return secondsIn(CGROUP);
  }

  /** The first file is that of cgroup v2, and the second that of v1. */
  static double secondsIn(Path cgroup) {
    return field(cgroup.resolve("cpu.stat"), "throttled_usec") / 1e6
        + field(cgroup.resolve("cpu/cpu.stat"), "throttled_time") / 1e9;
  }

  private static double field(Path file, String name) {
    try {
      return Files.readAllLines(file).stream()
          .filter(line -> line.matches(name + " \\d+"))
          .mapToDouble(line -> Double.parseDouble(line.substring(name.length() + 1)))
          .sum();
    } catch (IOException _) {
      return 0;
    }
  }
}
