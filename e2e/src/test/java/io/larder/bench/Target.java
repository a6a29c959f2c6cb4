package io.larder.bench;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Mount;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.function.Supplier;
import java.util.stream.Stream;

/**
 * A directory that the benchmark measures: a mount of Larder or JuiceFS, or the local disk, for
 * which {@code mount} is null.
 */
record Target(Path root, Mount mount) implements AutoCloseable {
  Target(Mount mount) {
    this(mount.root(), mount);
  }

  boolean isJuiceFs() {
    return mount != null && Files.exists(root.resolve(".config"));
  }

  /**
   * Runs the product's {@code warmup} command, which caches the path or, with {@code --evict},
   * evicts it.
   */
  void warmup(Path path, String... flags) {
    if (mount != null) {
      (isJuiceFs()
              ? TestVolume.juicefs("warmup", flags, path)
              : Larder.command("warmup", flags, path))
          .output();
    }
  }

  long bytesServed() {
    return mount.metric(
        isJuiceFs() ? "juicefs_fuse_read_size_bytes_sum" : "larder_fuse_read_bytes_total");
  }

  /**
   * Runs the load. Throws if the bytes came from the page cache and not from the mount's server.
   */
  LoadRun runThroughServer(Supplier<LoadRun> run) {
    long before = mount == null ? 0 : bytesServed();
    LoadRun load = run.get();
    LoadRun.require(
        mount == null || (double) (bytesServed() - before) >= 0.99 * (double) load.bytes(),
        "the page cache had some of the bytes");
    return load;
  }

  /**
   * Drops the files from the page cache. The local disk keeps its pages, because it is measured as
   * the in-memory baseline.
   */
  void dropPages(List<Path> files) {
    if (mount != null) {
      LoadRun.dropPages(files);
    }
  }

  private Stream<ProcessHandle> processes() {
    return mount == null
        ? Stream.empty()
        : Stream.concat(Stream.of(mount.daemon().handle()), mount.daemon().handle().descendants());
  }

  /** Returns the user and system CPU time of all of the mount's processes. */
  double cpuSeconds() {
    return (double)
            processes()
                .flatMap(process -> process.info().totalCpuDuration().stream())
                .mapToLong(Duration::toMillis)
                .sum()
        / 1e3;
  }

  /**
   * Returns the sum over all of the mount's processes of the {@code /proc/PID/status} fields that
   * match the pattern.
   */
  double memoryMib(String fields) {
    return processes()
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

  @Override
  public void close() {
    if (mount != null) {
      mount.close();
    }
  }
}
