package io.larder.bench;

import io.larder.testkit.Daemon;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.concurrent.locks.LockSupport;
import java.util.stream.Stream;

/** Measures the resources that some daemons and their descendants use together. */
record Processes(List<Daemon> daemons) {
  private static final Duration IDLE_INTERVAL = Duration.ofMillis(30);
  private static final int MAX_IDLE_INTERVALS = 15;

  private Stream<ProcessHandle> all() {
    return daemons.stream()
        .map(Daemon::handle)
        .flatMap(process -> Stream.concat(Stream.of(process), process.descendants()));
  }

  /** Returns the user and system CPU time, which the kernel counts in hundredths of a second. */
  double cpuSeconds() {
    return (double)
            all()
                .flatMap(process -> process.info().totalCpuDuration().stream())
                .mapToLong(Duration::toMillis)
                .sum()
        / 1e3;
  }

  /**
   * Waits briefly for background work to end, such as the JIT compiler's, which would otherwise
   * slow the next product's run.
   */
  void awaitIdle() {
    double before = cpuSeconds();
    for (int interval = 0; interval < MAX_IDLE_INTERVALS && !daemons.isEmpty(); interval++) {
      LockSupport.parkNanos(IDLE_INTERVAL.toNanos());
      double now = cpuSeconds();
      if (now <= before) {
        return;
      }
      before = now;
    }
  }

  /** Returns the sum of the {@code /proc/PID/status} fields that match the pattern. */
  double memoryMib(String fields) {
    return all()
        .mapToDouble(
            process -> {
              try {
                return Files.readAllLines(Path.of("/proc/" + process.pid() + "/status")).stream()
                        .filter(line -> line.matches("(" + fields + "):.*"))
                        .mapToDouble(line -> Double.parseDouble(line.replaceAll("\\D", "")))
                        .sum()
                    / 1024;
              } catch (IOException e) {
                throw new UncheckedIOException(e);
              }
            })
        .sum();
  }
}
