package io.larder.objectstore.s3;

import static org.assertj.core.api.Assertions.assertThat;

import com.sun.net.httpserver.HttpHandler;
import com.sun.net.httpserver.HttpServer;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.SeededBytes;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.time.Duration;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.BiConsumer;
import org.junit.jupiter.api.Assertions;
import org.junit.jupiter.api.Test;

/**
 * Tests the S3 client against a fake server, for faulty responses that a real one cannot be made to
 * send.
 */
class S3FaultsTest {
  private static final byte[] CONTENT = SeededBytes.bytes(1, 1000);

  private static Reason failureWith(HttpHandler server, BiConsumer<ObjectStore, MemorySegment> read)
      throws IOException {
    HttpServer http =
        HttpServer.create(
            new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0, "/", server);
    http.start();
    try (ObjectStore store = storeAt("127.0.0.1", http)) {
      return Assertions.assertThrows(
              LarderException.class,
              () -> read.accept(store, MemorySegment.ofArray(new byte[CONTENT.length])))
          .reason();
    } finally {
      http.stop(0);
    }
  }

  private static HttpHandler responding(
      int status, int promisedBytes, Map<String, String> headers) {
    return exchange -> {
      try (exchange) {
        headers.forEach(exchange.getResponseHeaders()::add);
        exchange.sendResponseHeaders(status, promisedBytes);
        exchange.getResponseBody().write(CONTENT);
      }
    };
  }

  @Test
  void bytesThatFailTheirStoredChecksumAreRefused() throws IOException {
    assertThat(
            failureWith(
                responding(200, 1000, Map.of("x-amz-meta-crc32c", "1")),
                (store, into) -> store.get("key", into)))
        .isEqualTo(Reason.CORRUPT);
  }

  @Test
  void aResponseThatIgnoresTheRangeIsRefused() throws IOException {
    assertThat(
            failureWith(
                responding(200, 1000, Map.of()),
                (store, into) -> store.getRange("key", 1000, into)))
        .isEqualTo(Reason.CORRUPT);
  }

  @Test
  void aBrokenBodyAndAnOverloadedServerAreTransientFailures() throws IOException {
    assertThat(
            failureWith(responding(200, 2000, Map.of()), (store, into) -> store.get("key", into)))
        .isEqualTo(Reason.STORE_UNAVAILABLE);
    assertThat(
            failureWith(responding(503, 1000, Map.of()), (store, into) -> store.get("key", into)))
        .isEqualTo(Reason.STORE_UNAVAILABLE);
  }

  @Test
  void aServerThatKnowsNeitherNewChecksumsNorChunksNorVirtualHostsIsServed() throws IOException {
    var objects = new ConcurrentHashMap<String, byte[]>();
    HttpHandler old =
        exchange -> {
          try (exchange) {
            byte[] body = exchange.getRequestBody().readAllBytes();
            String path = exchange.getRequestURI().toString();
            if (exchange.getRequestHeaders().keySet().stream()
                    .anyMatch(name -> name.matches("(?i)x-amz-(.*checksum.*|trailer)"))
                || exchange.getRequestMethod().equals("POST")) {
              exchange.sendResponseHeaders(400, -1);
            } else if (exchange.getRequestMethod().equals("GET")) {
              exchange.sendResponseHeaders(200, objects.get(path).length);
              exchange.getResponseBody().write(objects.get(path));
            } else {
              objects.compute(
                  path, (_, _) -> exchange.getRequestMethod().equals("PUT") ? body : null);
              exchange.sendResponseHeaders(200, -1);
            }
          }
        };
    HttpServer http =
        HttpServer.create(new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0, "/", old);
    http.start();
    try (ObjectStore store = storeAt("localhost", http)) {
      store.put("key", MemorySegment.ofArray(CONTENT));
      assertThat(objects).containsOnlyKeys("/bucket/key");
      assertThat(store.probe("key")).hasValue(CONTENT);
      store.delete("key");
      assertThat(objects).isEmpty();
    } finally {
      http.stop(0);
    }
  }

  private static ObjectStore storeAt(String host, HttpServer http) {
    return new StoreConfig(
            "s3",
            "http://" + host + ":" + http.getAddress().getPort() + "/bucket",
            0,
            new Sensitive("a"),
            new Sensitive("b"),
            Sensitive.NONE)
        .open(new StoreConfig.Limits(1, Duration.ofSeconds(5), Duration.ofSeconds(5)));
  }

  @Test
  void deletingWhatIsNotThereSucceedsOnAServerThatAnswers404() throws IOException {
    Reason ofTheRead =
        failureWith(
            exchange -> {
              try (exchange) {
                exchange.sendResponseHeaders(
                    exchange.getRequestMethod().equals("DELETE") ? 404 : 503, -1);
              }
            },
            (store, into) -> {
              store.delete("key");
              store.get("key", into);
            });

    assertThat(ofTheRead).isEqualTo(Reason.STORE_UNAVAILABLE);
  }
}
