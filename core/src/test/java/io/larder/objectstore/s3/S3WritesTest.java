package io.larder.objectstore.s3;

import static io.larder.objectstore.ContractSupport.assertFails;
import static io.larder.objectstore.s3.StubbedS3.CONTENT;
import static io.larder.objectstore.s3.StubbedS3.LIMITS;
import static io.larder.objectstore.s3.StubbedS3.config;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.PlainBucket.Upload;
import io.larder.objectstore.PlainBucket.WriteOptions;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.HttpStub;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import java.time.Duration;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Function;
import org.junit.jupiter.api.AutoClose;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests conditional writes and changes of metadata against answers that no local server gives. */
class S3WritesTest {
  private static final WriteOptions EXCLUSIVE = new WriteOptions(Map.of(), true, "");
  private static final Response UNSUPPORTED = Response.error(501, "NotImplemented", "");
  private static final Map<String, String> ATTRIBUTES =
      Map.of(
          "content-type", "text/csv",
          "content-encoding", "gzip",
          "cache-control", "no-cache",
          "x-amz-server-side-encryption", "AES256",
          "x-amz-meta-owner", "ann");

  private volatile Response head = Response.of(404, "");
  private volatile Function<Request, Response> write = StubbedS3::accept;

  @AutoClose
  private final HttpStub server =
      new HttpStub(
          request ->
              switch (request.method()) {
                case "HEAD" -> head;
                case "GET" -> StubbedS3.accept(request);
                default -> write.apply(request);
              });

  @AutoClose
  private final PlainBucket bucket =
      StoreConfig.openPlain(
          () -> config(server.url() + "/data?kms-key=other", "storage-class", "STANDARD_IA"),
          LIMITS);

  private void store(String etag, long lengthBytes) {
    var headers = new HashMap<>(ATTRIBUTES);
    headers.put("etag", '"' + etag + '"');
    headers.put("content-length", Long.toString(lengthBytes));
    head = new Response(200, headers, "");
  }

  private void refuse(String header, Response refusal) {
    write = request -> request.header(header).isEmpty() ? StubbedS3.accept(request) : refusal;
  }

  private void complete() {
    bucket.complete(new Upload("key", "id"), new TreeMap<>(Map.of(1, "tag")), EXCLUSIVE);
  }

  private void chmod() {
    bucket.updateMetadata("key", bucket.head("key").orElseThrow().etag(), Map.of("mode", "33188"));
  }

  private List<Request> writes() {
    return server.requests().stream()
        .filter(request -> !request.method().matches("HEAD|GET"))
        .toList();
  }

  @Test
  void aServerWithoutConditionalWritesIsAskedForTheKeyFromThenOn() {
    refuse("if-none-match", UNSUPPORTED);

    bucket.put("key", CONTENT, EXCLUSIVE);
    complete();
    store("tag", 3);
    assertFails(Reason.EXISTS, () -> bucket.put("key", CONTENT, EXCLUSIVE));
    assertFails(Reason.EXISTS, this::complete);

    assertThat(writes())
        .map(request -> request.method() + request.header("if-none-match"))
        .containsExactly("PUT*", "PUT", "POST");
  }

  @Test
  void theRefusalOfAnotherHeaderDoesNotEndConditionalWrites() {
    refuse("x-amz-storage-class", UNSUPPORTED);
    assertFails(Reason.UNSUPPORTED, () -> bucket.put("key", CONTENT, EXCLUSIVE));
    write = StubbedS3::accept;

    bucket.put("key", CONTENT, EXCLUSIVE);

    assertThat(writes().getLast().header("if-none-match")).isEqualTo("*");
  }

  @Test
  void aConflictMakesAPutBeRepeatedAndAnUploadBeBegunAnew() {
    refuse("if-none-match", Response.error(409, "ConditionalRequestConflict", ""));

    assertFails(Reason.STORE_UNAVAILABLE, () -> bucket.put("key", CONTENT, EXCLUSIVE));
    assertFails(Reason.OBJECT_MISSING, this::complete);
    store("tag", 3);
    assertFails(Reason.EXISTS, this::complete);
  }

  @ParameterizedTest
  @CsvSource({
    "200, PreconditionFailed, '', EXISTS, exists",
    "404, NoSuchUpload, '', OBJECT_MISSING, no longer has the upload",
    "400, InvalidPart, A part could not be found, OBJECT_MISSING, no longer has the upload",
    "400, InvalidPart, All non-trailing parts must have the same length, STORE_REFUSED, same length"
  })
  void aFailedCompletionNamesItsCause(
      int status, String code, String text, Reason reason, String message) {
    write = _ -> Response.error(status, code, text);

    assertThat(assertFails(reason, this::complete)).contains(message);
  }

  @ParameterizedTest
  @ValueSource(longs = {3, (5L << 30) + 1})
  void anUpdateOfMetadataRepeatsTheObjectsAttributesAndNotTheOptions(long lengthBytes) {
    store("tag", lengthBytes);

    chmod();

    assertThat(writes().getFirst().headers())
        .containsAllEntriesOf(ATTRIBUTES)
        .containsEntry("x-amz-meta-mode", "33188")
        .doesNotContainKeys("x-amz-storage-class", "x-amz-server-side-encryption-aws-kms-key-id");
    assertThat(writes().getLast().header("if-match")).isEqualTo("\"tag\"");
  }

  @Test
  void aLargeObjectIsRewrittenInPartsThatCoverIt() {
    store("tag", (5L << 30) + 1);
    refuse("if-match", UNSUPPORTED);

    chmod();

    assertThat(writes())
        .filteredOn(request -> request.method().equals("PUT"))
        .map(
            request ->
                request.target().replaceAll("\\D", "")
                    + " "
                    + request.header("x-amz-copy-source-range"))
        .containsExactlyInAnyOrder(
            "1 bytes=0-1073741823",
            "2 bytes=1073741824-2147483647",
            "3 bytes=2147483648-3221225471",
            "4 bytes=3221225472-4294967295",
            "5 bytes=4294967296-5368709119",
            "6 bytes=5368709120-5368709120");
  }

  @Test
  void aRewriteIsAbortedIfTheObjectIsReplacedMeanwhile() {
    store("tag", 6L << 30);
    write =
        request -> {
          store("other", 6L << 30);
          return StubbedS3.accept(request);
        };

    assertFails(Reason.OBJECT_MISSING, this::chmod);

    assertThat(writes()).map(Request::method).containsOnlyOnce("POST").endsWith("DELETE");
  }

  @Test
  void aLargePartMayTakeLongerThanTheTimeouts() {
    Duration timeout = Duration.ofMillis(100);
    write =
        request -> {
          Environment.SYSTEM.sleep(Duration.ofMillis(800));
          return StubbedS3.accept(request);
        };
    var upload = new Upload("key", "id");
    try (PlainBucket hasty =
        StoreConfig.openPlain(
            () -> config(server.url() + "/data"), new StoreConfig.Limits(1, timeout, timeout))) {
      assertThat(hasty.copyPart(upload, 1, "source", "tag", 0, 2040L << 20)).isEqualTo("tag");
      assertFails(
          Reason.STORE_UNAVAILABLE, () -> hasty.copyPart(upload, 1, "source", "tag", 0, 8 << 20));
    }
  }

  @ParameterizedTest
  @CsvSource({
    "a.eu.r2.cloudflarestorage.com, true",
    "s3.g.s4.mega.io, true",
    "s3.g.megas4.com, true",
    "s3.amazonaws.com, false"
  })
  void servicesThatNeedEqualPartsAreKnownByTheirHosts(String host, boolean needs) {
    assertThat(KnownHosts.needsEqualParts(host)).isEqualTo(needs);
  }
}
