package io.larder.base.metrics;

import static java.nio.charset.StandardCharsets.UTF_8;

import com.sun.net.httpserver.HttpServer;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import java.io.IOException;
import java.net.InetSocketAddress;
import java.util.Optional;
import java.util.function.Supplier;

/** Serves {@code /metrics}, {@code /healthz} and {@code /readyz}. None waits for a back end. */
public final class HttpEndpoint implements AutoCloseable {
  private record Page(int status, String text) {}

  private static final Page FINE = new Page(200, "ok\n");

  private final HttpServer server;

  /** {@code trouble} says why the process is degraded, if it is. */
  public HttpEndpoint(
      InetSocketAddress address, Metrics metrics, Supplier<Optional<String>> trouble) {
    System.setProperty(
        "sun.net.httpserver.maxReqTime", "10"); // Or idle callers could keep all threads.
    try {
      server = HttpServer.create(address, 0);
    } catch (IOException e) {
      throw LarderException.system(
          "serve metrics on " + address.getHostString() + ":" + address.getPort(), e);
    }
    server.setExecutor(Environment.SYSTEM.pool("http", 4));
    serve("/healthz", () -> FINE);
    serve("/readyz", () -> trouble.get().map(why -> new Page(503, why + "\n")).orElse(FINE));
    serve("/metrics", () -> new Page(200, metrics.render()));
    server.start();
  }

  /** On every address, until the process ends. */
  public static void start(int port, Metrics metrics) {
    var _ = new HttpEndpoint(new InetSocketAddress(port), metrics, Optional::empty);
  }

  public int port() {
    return server.getAddress().getPort();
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
