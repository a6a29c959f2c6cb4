package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** A real Prometheus server, which scrapes its targets every second. */
public final class Prometheus implements AutoCloseable {
  private final String address = Machine.ADDRESS + ":" + Machine.freePorts(1);
  private final Daemon daemon;

  /** Starts the server. Each target has the form {@code HOST:PORT}. */
  public Prometheus(List<String> targets) {
    Path directory = Machine.scratch("prometheus");
    try {
      Files.writeString(
          directory.resolve("prometheus.yml"),
          "{global: {scrape_interval: 1s}, scrape_configs: [{job_name: larder, static_configs:"
              + " [{targets: ['"
              + String.join("', '", targets)
              + "']}]}]}");
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    daemon =
        Command.of(
                Machine.program("prometheus"),
                "--web.listen-address=" + address,
                "--config.file=prometheus.yml",
                "--storage.tsdb.path=data")
            .in(directory)
            .start()
            .untilLogged("ready to receive");
  }

  /** Runs an instant query, and returns the response as JSON. */
  public String query(String expression) {
    return Command.of(
            "curl",
            "-sS",
            "--fail-with-body",
            "--noproxy",
            "*",
            "--data-urlencode",
            "query=" + expression,
            "http://" + address + "/api/v1/query")
        .output();
  }

  @Override
  public void close() {
    daemon.kill();
  }
}
