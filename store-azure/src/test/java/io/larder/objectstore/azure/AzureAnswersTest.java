package io.larder.objectstore.azure;

import static io.larder.objectstore.ContractSupport.assertFails;
import static io.larder.objectstore.ContractSupport.buffer;
import static io.larder.objectstore.ContractSupport.offHeap;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import com.sun.net.httpserver.HttpExchange;
import com.sun.net.httpserver.HttpHandler;
import com.sun.net.httpserver.HttpServer;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.Azurite;
import io.larder.testkit.Machine;
import java.io.IOException;
import java.io.OutputStream;
import java.lang.foreign.MemorySegment;
import java.net.InetAddress;
import java.net.InetSocketAddress;
import java.net.ServerSocket;
import java.net.Socket;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.concurrent.CopyOnWriteArrayList;
import java.util.concurrent.FutureTask;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeEach;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Checks the client against answers that Azurite does not give, from a stub on loopback. */
class AzureAnswersTest {
  private final List<HttpExchange> requests = new CopyOnWriteArrayList<>();
  private volatile HttpHandler handler;
  private HttpServer server;
  private PlainBucket bucket;

  @BeforeEach
  void start() throws IOException {
    server = HttpServer.create(new InetSocketAddress(Machine.ADDRESS, 0), 0);
    server.createContext(
        "/",
        exchange -> {
          requests.add(exchange);
          exchange.getRequestBody().transferTo(OutputStream.nullOutputStream());
          handler.handle(exchange);
        });
    server.start();
    bucket = Configs.open(config());
  }

  private StoreConfig config() {
    return Configs.of(
        "http://" + Machine.ADDRESS + ":" + server.getAddress().getPort() + "/acme/data",
        "secret-key",
        Azurite.KEY,
        "storage-class",
        "cool",
        "kms-key",
        "team-scope");
  }

  @AfterEach
  void stop() {
    bucket.close();
    server.stop(0);
  }

  private static HttpHandler answer(int status, String body, String... headers) {
    return exchange -> {
      try (exchange) {
        Configs.mapOf(headers).forEach(exchange.getResponseHeaders()::set);
        boolean isEmpty = body.isEmpty() || exchange.getRequestMethod().equals("HEAD");
        exchange.sendResponseHeaders(status, isEmpty ? -1 : body.length());
        if (!isEmpty) {
          exchange.getResponseBody().write(body.getBytes(UTF_8));
        }
      }
    };
  }

  @Test
  void anOddEntryOfAListingCostsOnlyItsObject() {
    handler =
        answer(
            200,
            """
            <EnumerationResults><Blobs>
            <Blob><Name>a</Name><Properties><Etag>1</Etag><Content-Length>3</Content-Length></Properties></Blob>
            <Blob><Name>b</Name><Properties><Content-Length>3</Content-Length></Properties></Blob>
            <Blob><Name>c</Name><Properties><Etag>1</Etag></Properties></Blob>
            </Blobs><NextMarker/></EnumerationResults>
            """,
            "Content-Type",
            "application/xml");
    assertThat(bucket.list("", "", 10).objects())
        .extracting(PlainBucket.Version::key)
        .containsExactly("a");
  }

  private void read() {
    bucket.read("dir/file", "1", 0, buffer(3));
  }

  @ParameterizedTest
  @CsvSource({
    "503, ServerBusy, STORE_UNAVAILABLE, ServerBusy",
    "500, OperationTimedOut, STORE_UNAVAILABLE, OperationTimedOut",
    "400, Md5Mismatch, STORE_UNAVAILABLE, damaged in transit",
    "403, AuthenticationFailed, STORE_DENIED, refused the account key",
    "403, KeyBasedAuthenticationNotPermitted, STORE_DENIED, KeyBasedAuthenticationNotPermitted",
    "403, AuthorizationPermissionMismatch, ACCESS_DENIED, for dir/file",
    "403, KeyVaultEncryptionKeyNotFound, STORE_REFUSED, KeyVaultEncryptionKeyNotFound for dir/file:"
        + " The first line",
    "409, BlobImmutableDueToPolicy, STORE_REFUSED, BlobImmutableDueToPolicy",
    "409, BlobBeingRehydrated, STORE_REFUSED, is archived",
    "501, APINotImplemented, UNSUPPORTED, APINotImplemented"
  })
  void anErrorIsTranslatedAfterOneAttempt(int status, String code, Reason reason, String message) {
    handler =
        answer(
            status,
            "<Error><Message>The first line.\nMARKER</Message></Error>",
            "x-ms-error-code",
            code);

    assertThat(assertFails(reason, this::read)).contains(message).doesNotContain("MARKER");
    assertFails(reason, () -> bucket.put("dir/file", buffer(3)));
    assertFails(reason, () -> bucket.list("dir/file", "", 1));
    assertThat(requests).hasSize(3);
  }

  @ParameterizedTest
  @ValueSource(ints = {307, 404})
  void aGatewaysAnswerIsNotTakenForAMissingObjectOrFollowed(int status) {
    handler = answer(status, "<html>", "Location", "/elsewhere");

    assertFails(Reason.STORE_REFUSED, () -> bucket.head("file"));
    assertFails(Reason.STORE_REFUSED, () -> bucket.delete("file"));
    assertThat(requests).hasSize(2);
  }

  @ParameterizedTest
  @ValueSource(strings = {"", "<html><body>Welcome</body></html>"})
  void aPageThatIsNoListingIsNotTakenForAnEmptyOne(String page) {
    handler = answer(200, page, "Content-Type", "text/html");
    assertThatThrownBy(() -> bucket.list("", "", 1)).hasMessageContaining("Azure Blob Storage");
  }

  @Test
  void aDownloadIsChecked() {
    String md5OfAbc = "kAFQmDzST7DWlj99KOF/cg==";
    handler =
        answer(
            206, "abc", "ETag", "\"1\"", "Content-Range", "bytes 0-2/9", "Content-MD5", md5OfAbc);
    read();
    assertThat(requests.getFirst().getRequestHeaders().getFirst("x-ms-range-get-content-md5"))
        .isEqualTo("true");

    handler =
        answer(
            206, "abd", "ETag", "\"1\"", "Content-Range", "bytes 0-2/9", "Content-MD5", md5OfAbc);
    assertThat(assertFails(Reason.STORE_UNAVAILABLE, this::read)).contains("damaged in transit");
    handler = answer(206, "abc", "ETag", "\"2\"", "Content-Range", "bytes 0-2/9");
    assertFails(Reason.OBJECT_MISSING, this::read);
    handler = answer(200, "abcdefghi", "ETag", "\"1\"");
    assertFails(Reason.UNSUPPORTED, () -> bucket.read("file", "1", 3, buffer(3)));
  }

  @Test
  void aBodyThatBreaksOffOrStallsIsAnOutage() {
    var limits = new StoreConfig.Limits(1, Duration.ofMillis(300), Duration.ofMillis(300));
    try (PlainBucket impatient = new AzureProvider(Map.of()).openBucket(this::config, limits)) {
      for (boolean breaksOff : List.of(true, false)) {
        handler =
            exchange -> {
              exchange.getResponseHeaders().set("ETag", "1");
              exchange.sendResponseHeaders(200, 3);
              exchange.getResponseBody().write('a');
              exchange.getResponseBody().flush();
              if (breaksOff) {
                throw new IOException("the server closes the connection");
              }
            };
        assertFails(Reason.STORE_UNAVAILABLE, () -> impatient.read("file", "1", 0, buffer(3)));
      }
    }
  }

  @Test
  void anUploadThatTheServerDoesNotReadEndsAtItsTimeoutOrWhenItIsInterrupted() throws Exception {
    try (var silent = new ServerSocket(0, 5, InetAddress.ofLiteral(Machine.ADDRESS))) {
      StoreConfig config =
          Configs.of(
              "http://" + Machine.ADDRESS + ":" + silent.getLocalPort() + "/acme/data",
              "secret-key",
              Azurite.KEY);
      var limits = new StoreConfig.Limits(1, Duration.ofMinutes(5), Duration.ofMillis(300));
      try (PlainBucket impatient = new AzureProvider(Map.of()).openBucket(() -> config, limits);
          PlainBucket patient = Configs.open(config)) {
        assertThat(
                assertFails(
                    Reason.STORE_UNAVAILABLE, () -> impatient.put("file", buffer(32 << 20))))
            .contains("time");
        silent.accept().close();

        var upload =
            new FutureTask<>(
                () -> assertFails(Reason.INTERRUPTED, () -> patient.put("file", buffer(32 << 20))));
        Thread uploader = Thread.startVirtualThread(upload);
        try (Socket _ = silent.accept()) {
          uploader.interrupt();
          assertThat(upload.get()).isEqualTo("interrupted");
        }
      }
    }
  }

  @Test
  void everyUploadHasItsChecksumTierAndScope() {
    handler = answer(201, "", "ETag", "\"1\"");
    PlainBucket.Upload upload = bucket.begin("file", "token");
    MemorySegment abc = offHeap("abc".getBytes(UTF_8));

    bucket.put("file", abc);
    bucket.complete(upload, new TreeMap<>(Map.of(1, bucket.putPart(upload, 1, abc))));
    bucket.copyPart(upload, 1, "source", "1", 0, 3);
    handler = answer(202, "", "ETag", "\"1\"");
    bucket.copy("source", "1", "file");

    assertThat(headers("x-ms-encryption-scope")).hasSize(5).containsOnly("team-scope");
    assertThat(headers("x-ms-access-tier")).containsExactly("Cool", null, "Cool", null, "Cool");
    assertThat(headers("Content-MD5").subList(0, 2)).containsOnly("kAFQmDzST7DWlj99KOF/cg==");
    assertThat(headers("x-ms-copy-source").subList(3, 5))
        .allMatch(url -> url.matches(".*/acme/data/source\\?.*sp=r&.*sig=.*"));
  }

  @Test
  void anUpdateOfMetadataNamesTheBlobsOwnVersionAndScope() {
    handler =
        answer(
            200,
            "",
            "ETag",
            "\"1\"",
            "x-ms-encryption-scope",
            "own-scope",
            "x-ms-meta-Mtime",
            "1",
            "x-ms-meta-owner",
            "ann");

    bucket.updateMetadata("file", "1", Map.of("mtime", "2"));

    assertThat(
            Stream.of("If-Match", "x-ms-encryption-scope", "x-ms-meta-mtime", "x-ms-meta-owner")
                .map(name -> headers(name).getLast()))
        .containsExactly("\"1\"", "own-scope", "2", "ann");
  }

  @ParameterizedTest
  @CsvSource({"409, BlobAlreadyExists", "412, ConditionNotMet"})
  void eitherRefusalOfAnExclusiveWriteMeansThatTheBlobExists(int status, String code) {
    handler = answer(status, "", "x-ms-error-code", code);

    assertFails(
        Reason.EXISTS,
        () -> bucket.put("file", buffer(1), new PlainBucket.WriteOptions(Map.of(), true, "")));
  }

  private List<String> headers(String name) {
    return requests.stream().map(request -> request.getRequestHeaders().getFirst(name)).toList();
  }

  /** A hierarchical namespace can list a directory as a blob, and as a prefix with properties. */
  @Test
  void aRealDirectoryIsListedOnceAndOnlyItsOwnNameIsDeleted() {
    String properties =
        "<Properties><Last-Modified>Tue, 01 Jan 2030 00:00:00 GMT</Last-Modified><Etag>0x1</Etag>"
            + "<ResourceType>directory</ResourceType><Content-Length>0</Content-Length></Properties>"
            + "<Metadata><Hdi_isfolder>true</Hdi_isfolder></Metadata>";
    handler =
        listing(
            "<Blob><Name>a</Name>%1$s</Blob><BlobPrefix><Name>a/</Name>%1$s</BlobPrefix><BlobPrefix><Name>b/</Name>%1$s</BlobPrefix>"
                .formatted(properties),
            "next");
    PlainBucket.Listing page = bucket.list("", "", 10);
    assertThat(page.objects()).isEmpty();
    assertThat(page.prefixes()).containsExactly("a/", "b/");

    // Azure may return an empty page before the last.
    handler = listing("", "last");
    assertThat(bucket.list("", page.next(), 10).next()).contains("last");
    assertThat(requests).hasSize(2);

    handler =
        exchange ->
            (switch (exchange.getRequestMethod()) {
                  case "HEAD" ->
                      answer(
                          200,
                          "",
                          "ETag",
                          "\"0x1\"",
                          "x-ms-meta-hdi_isfolder",
                          "true",
                          "Content-Length",
                          "0");
                  case "DELETE" -> answer(202, "");
                  default -> listing("", "");
                })
                .handle(exchange);
    bucket.delete("a/");
    assertThat(requests)
        .filteredOn(request -> request.getRequestMethod().equals("DELETE"))
        .extracting(request -> request.getRequestURI().getPath())
        .containsExactly("/acme/data/a");
  }

  private static HttpHandler listing(String blobs, String marker) {
    return answer(
        200,
        "<EnumerationResults><Blobs>%s</Blobs><NextMarker>%s</NextMarker></EnumerationResults>"
            .formatted(blobs, marker),
        "Content-Type",
        "application/xml");
  }
}
