package io.larder.base.metrics;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpServer;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Optional;
import java.util.function.Supplier;

/** Serves {@code /metrics}, {@code /healthz} and {@code /readyz}. No route waits for a back end. */
public final class HttpEndpoint implements AutoCloseable {
  private record Page(int status, String text) {}

  private static final Page OK = new Page(200, "ok\n");

  private final HttpServer server;

  /** A process that is alive for as long as it runs. See the other constructor. */
  public HttpEndpoint(
      InetSocketAddress address, Metrics metrics, Supplier<Optional<String>> whyNotReady) {
    this(address, metrics, whyNotReady, Optional::empty);
  }

  /**
   * @param whyNotReady supplies the reason why the process is degraded, or nothing if it is not
   * @param whyNotAlive supplies the reason why it should be restarted, or nothing
   */
  public HttpEndpoint(
      InetSocketAddress address,
      Metrics metrics,
      Supplier<Optional<String>> whyNotReady,
      Supplier<Optional<String>> whyNotAlive) {
    // Without this limit, idle clients could occupy all threads.
    System.setProperty("sun.net.httpserver.maxReqTime", "10");
    try {
      server = HttpServer.create(address, 0);
    } catch (IOException e) {
      throw LarderException.system(
          "serve metrics on " + address.getHostString() + ":" + address.getPort(), e);
    }
    server.setExecutor(Environment.SYSTEM.pool("http", 4));
    serve("/healthz", () -> healthPage(whyNotAlive.get()));
    serve("/readyz", () -> healthPage(whyNotReady.get()));
    serve("/metrics", () -> new Page(200, metrics.render()));
    server.start();
  }

  public int port() {
    return server.getAddress().getPort();
  }

  private static Page healthPage(Optional<String> problem) {
    return problem.map(why -> new Page(503, why + "\n")).orElse(OK);
  }

  private void serve(String path, Supplier<Page> source) {
    server.createContext(
        path,
        exchange -> {
          try (exchange) {
            Page page = source.get();
            byte[] body = page.text().getBytes(UTF_8);
            exchange
                .getResponseHeaders()
                .set("Content-Type", "text/plain; version=0.0.4; charset=utf-8");
            exchange.sendResponseHeaders(page.status(), body.length == 0 ? -1 : body.length);
            exchange.getResponseBody().write(body);
          }
        });
  }

  @Override
  public void close() {
    server.stop(0);
  }
}
