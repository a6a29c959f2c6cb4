package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import com.sun.net.httpserver.Headers;
import com.sun.net.httpserver.HttpHandler;
import com.sun.net.httpserver.HttpServer;
import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Sensitive;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.SeededBytes;
import java.io.BufferedReader;
import java.io.IOException;
import java.io.InputStreamReader;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BiConsumer;
import java.util.zip.CRC32C;
import org.junit.jupiter.api.Assertions;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.Parameter;
import org.junit.jupiter.params.ParameterizedClass;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/**
 * Tests the S3 client against a fake server, for faulty responses that a real one cannot be made to
 * send. Each test runs with direct transfers, and with the SDK's.
 */
@ParameterizedClass(name = "direct: {0}")
@ValueSource(booleans = {true, false})
class S3FaultsTest {
  private static final byte[] CONTENT = SeededBytes.bytes(1, 1000);

  @Parameter boolean isDirect;

  private Reason failureWith(HttpHandler server, BiConsumer<S3Store, MemorySegment> read)
      throws IOException {
    HttpServer http = serve(server);
    try (S3Store store = storeAt("127.0.0.1", http)) {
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
    HttpServer http = serve(old);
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

  private S3Store storeAt(String host, HttpServer http) {
    return storeAt(host, http.getAddress().getPort());
  }

  private S3Store storeAt(String host, int port) {
    String url = "http://" + host + ":" + port + "/bucket";
    var config =
        new StoreConfig("s3", url, 0, new Sensitive("a"), new Sensitive("b"), Sensitive.NONE);
    var limits = new StoreConfig.Limits(1, Duration.ofSeconds(5), Duration.ofSeconds(5));
    return new S3Store(
        new S3Requests(addresses -> addresses.ofVolume(url), () -> config, limits, isDirect),
        limits);
  }

  private static HttpHandler refusing(int status, String code) {
    return exchange -> {
      try (exchange) {
        exchange.getRequestBody().readAllBytes();
        exchange.sendResponseHeaders(status, 0);
        exchange
            .getResponseBody()
            .write(("<Error><Code>" + code + "</Code></Error>").getBytes(UTF_8));
      }
    };
  }

  @ParameterizedTest
  @CsvSource({
    "404, NoSuchKey, OBJECT_MISSING",
    "404, NoSuchBucket, BUCKET_MISSING",
    "403, AccessDenied, STORE_DENIED",
    "400, RequestTimeout, STORE_UNAVAILABLE",
    "301, PermanentRedirect, STORE_DENIED",
    "400, ExpiredToken, STORE_DENIED",
    "400, ThrottlingException, STORE_UNAVAILABLE",
    "409, OperationAborted, STORE_UNAVAILABLE",
    "501, NotImplemented, UNSUPPORTED",
    "403, InvalidObjectState, STORE_REFUSED",
    "400, KMS.DisabledException, STORE_REFUSED"
  })
  void anErrorIsKnownByItsStatusAndCode(int status, String code, Reason reason) throws IOException {
    assertThat(failureWith(refusing(status, code), (store, into) -> store.get("key", into)))
        .isEqualTo(reason);
    assertThat(failureWith(refusing(status, code), (store, bytes) -> store.put("key", bytes)))
        .isEqualTo(reason);
  }

  @Test
  void anObjectThatIsLongerThanItsBufferIsRefused() throws IOException {
    assertThat(
            failureWith(
                responding(200, 1000, Map.of()),
                (store, into) -> store.get("key", into.asSlice(1))))
        .isEqualTo(Reason.CORRUPT);
  }

  private static HttpServer serve(HttpHandler handler) throws IOException {
    HttpServer http =
        HttpServer.create(
            new InetSocketAddress(InetAddress.getLoopbackAddress(), 0), 0, "/", handler);
    http.start();
    return http;
  }

  @Test
  void anUploadWithoutTlsCarriesItsSignedHashAndItsChecksum() throws IOException {
    byte[] content = SeededBytes.bytes(2, 100_000);
    var crc = new CRC32C();
    crc.update(content);
    var sent = new AtomicReference<Headers>();
    HttpServer http =
        serve(
            exchange -> {
              try (exchange) {
                sent.set(exchange.getRequestHeaders());
                boolean isIntact = Arrays.equals(exchange.getRequestBody().readAllBytes(), content);
                exchange.sendResponseHeaders(isIntact ? 200 : 400, -1);
              }
            });
    try (S3Store store = storeAt("127.0.0.1", http)) {
      store.put("key", MemorySegment.ofArray(content));
    } finally {
      http.stop(0);
    }

    assertThat(sent.get().getFirst("x-amz-content-sha256"))
        .isEqualTo(HexFormat.of().formatHex(Hashing.sha256(content)));
    assertThat(sent.get().getFirst("x-amz-meta-crc32c")).isEqualTo(Long.toString(crc.getValue()));
    assertThat(sent.get().getFirst("authorization"))
        .contains("x-amz-content-sha256", "x-amz-meta-crc32c");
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

  /** The JDK's own server would replace the date. */
  @Test
  void theFirstRequestOfAHostWithAWrongClockSucceeds() throws IOException {
    String refusal =
        """
        403 Forbidden\r
        Date: Sat, 03 Feb 2001 04:05:06 GMT\r
        \r
        <Error><Code>RequestTimeTooSkewed</Code></Error>\
        """;
    var accepted = new AtomicInteger();
    try (var server = new ServerSocket(0, 0, InetAddress.getLoopbackAddress());
        S3Store store = storeAt("127.0.0.1", server.getLocalPort())) {
      Thread.ofPlatform()
          .daemon()
          .start(
              () -> {
                while (!server.isClosed()) {
                  try (Socket socket = server.accept()) {
                    List<String> head =
                        new BufferedReader(new InputStreamReader(socket.getInputStream(), UTF_8))
                            .lines()
                            .takeWhile(line -> !line.isEmpty())
                            .toList();
                    boolean isInTime =
                        head.stream().anyMatch(line -> line.startsWith("x-amz-date: 20010203T04"));
                    accepted.addAndGet(isInTime ? 1 : 0);
                    socket
                        .getOutputStream()
                        .write(
                            ("HTTP/1.0 " + (isInTime ? "204 No Content\r\n\r\n" : refusal))
                                .getBytes(UTF_8));
                  } catch (IOException _) {
                    // The test has ended.
                  }
                }
              });

      store.delete("key");
    }

    assertThat(accepted).hasValue(1);
  }
}
