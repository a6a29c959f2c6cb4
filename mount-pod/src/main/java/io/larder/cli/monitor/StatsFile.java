package io.larder.cli.monitor;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.cli.flags.PathInMount;
import io.larder.doctor.MetricSamples;
import io.larder.os.MountTable;
import io.larder.os.SpecialFile;
import io.larder.stats.MountStatsSource;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;

/** The file {@code .stats} at the top of a mount, which holds the mount's metrics. */
record StatsFile(Path mountPoint) {
  private static final Duration TIMEOUT = Duration.ofSeconds(30);

  /** Returns the file of the mount that contains this path. */
  static StatsFile of(String path) {
    return new StatsFile(
        PathInMount.of(path, MountTable.read(), "a META-URL in its place").mountPoint());
  }

  MountStatsSource source() {
    return new MountStatsSource(Environment.SYSTEM, mountPoint.toString(), this::metrics);
  }

  MetricSamples metrics() {
    return Environment.SYSTEM
        .within(
            TIMEOUT,
            () -> {
              try {
                return MetricSamples.parse(Files.readString(SpecialFile.STATS.in(mountPoint)));
              } catch (IOException e) {
                throw LarderException.system(
                    "read " + mountPoint.resolve(SpecialFile.STATS.fileName()), e);
              }
            })
        .orElseThrow(
            () ->
                new LarderException(
                    Reason.SYSTEM,
                    mountPoint
                        + " does not answer: its server waits for Redis, or has stopped; see its"
                        + " log, and 'larder doctor META-URL'"));
  }
}
