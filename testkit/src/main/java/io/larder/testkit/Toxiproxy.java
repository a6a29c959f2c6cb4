package io.larder.testkit;

/** A Toxiproxy server, which limits the bandwidth of connections to servers on loopback. */
public final class Toxiproxy implements AutoCloseable {
  private final int port = Machine.freePorts(1);
  private final Daemon daemon =
      Command.of(Machine.program("toxiproxy"), "-host", "127.0.0.1", "-port", port)
          .withEnv("LOG_LEVEL", "error")
          .start()
          .until(() -> curl("/version").run().exitCode() == 0);

  /**
   * Adds a proxy for a server's port, and returns the proxy's port. The rate limits the responses
   * on each connection.
   */
  public int addProxy(int serverPort, int kilobytesPerSecond) {
    int proxyPort = Machine.freePorts(1);
    post(
        "/proxies",
        "{\"name\": \"%d\", \"listen\": \"127.0.0.1:%d\", \"upstream\": \"127.0.0.1:%d\"}"
            .formatted(proxyPort, proxyPort, serverPort));
    post("/proxies/" + proxyPort + "/toxics", bandwidth(kilobytesPerSecond));
    return proxyPort;
  }

  public void setRate(int proxyPort, int kilobytesPerSecond) {
    post("/proxies/" + proxyPort + "/toxics/rate", bandwidth(kilobytesPerSecond));
  }

  private static String bandwidth(int kilobytesPerSecond) {
    return "{\"name\": \"rate\", \"type\": \"bandwidth\", \"attributes\": {\"rate\": "
        + kilobytesPerSecond
        + "}}";
  }

  private void post(String path, String json) {
    curl(path, "--data", json).output();
  }

  private Command curl(String path, String... flags) {
    return Command.of(
        "curl",
        "--silent",
        "--show-error",
        "--fail",
        "--noproxy",
        "*",
        flags,
        "http://127.0.0.1:" + port + path);
  }

  @Override
  public void close() {
    daemon.kill();
  }
}
