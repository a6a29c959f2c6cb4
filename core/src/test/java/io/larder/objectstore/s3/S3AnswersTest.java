package io.larder.objectstore.s3;

import static io.larder.objectstore.s3.StubbedS3.CONTENT;
import static io.larder.objectstore.s3.StubbedS3.LIMITS;
import static io.larder.objectstore.s3.StubbedS3.config;
import static io.larder.objectstore.s3.StubbedS3.open;
import static io.larder.objectstore.s3.StubbedS3.regionOf;
import static io.larder.objectstore.s3.StubbedS3.use;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.HttpStub;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import java.time.Duration;
import java.util.ArrayDeque;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.TreeMap;
import java.util.function.Consumer;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;
import org.junit.jupiter.params.provider.MethodSource;

/** Tests the client against the demands and refusals of real services, which a stub imitates. */
class S3AnswersTest {
  private static final String ERROR = "<Error><Code>AuthorizationHeaderMalformed</Code>%s</Error>";

  static Stream<Response> waysToNameARegion() {
    return Stream.of(
        new Response(301, Map.of("x-amz-bucket-region", "af-south-1"), ""),
        Response.of(400, ERROR.formatted("<Region>af-south-1</Region>")),
        Response.of(
            400,
            ERROR.formatted(
                "<Message>the region &#39;us-east-1&#39; is wrong; expecting"
                    + " &#39;af-south-1&#39;</Message>")),
        Response.error(
            400,
            "IllegalLocationConstraintException",
            "The af-south-1 location constraint is incompatible for this endpoint."));
  }

  @ParameterizedTest
  @MethodSource("waysToNameARegion")
  void theRegionThatAServerNamesIsUsedFromThenOn(Response refusal) {
    for (Consumer<ObjectStore> first :
        List.<Consumer<ObjectStore>>of(
            store -> store.put("key", CONTENT), store -> store.hasObjectsUnder("directory"))) {
      try (var server =
              new HttpStub(
                  request ->
                      regionOf(request).equals("af-south-1")
                          ? StubbedS3.accept(request)
                          : refusal);
          ObjectStore store = open(server.url() + "/data")) {
        first.accept(store);
        use(store);

        assertThat(server.requests())
            .map(StubbedS3::regionOf)
            .containsExactly("us-east-1", "af-south-1", "af-south-1", "af-south-1");
      }
    }
  }

  @Test
  void aRegionThatWasMeantForAwsGivesWayToTheDefault() {
    try (var server =
            new HttpStub(
                request ->
                    regionOf(request).equals("us-east-1")
                        ? StubbedS3.accept(request)
                        : Response.of(400, ERROR.formatted("")));
        ObjectStore store = open(server.url() + "/data?region=eu-west-1")) {
      use(store);

      assertThat(server.requests())
          .map(StubbedS3::regionOf)
          .containsExactly("eu-west-1", "us-east-1", "us-east-1");
    }
  }

  @Test
  void aServerThatKeepsNamingOtherRegionsIsGivenUpOn() {
    try (var server =
            new HttpStub(
                request ->
                    Response.of(
                        400, ERROR.formatted("<Region>" + regionOf(request) + "x</Region>")));
        ObjectStore store = open(server.url() + "/data")) {
      assertThatThrownBy(() -> use(store)).hasMessageContaining("AuthorizationHeaderMalformed");
      assertThat(server.requests()).hasSize(4);
    }
  }

  @Test
  void aBucketWithObjectLockGetsTheChecksumThatItAsksFor() {
    Response refusal =
        Response.error(
            400,
            "InvalidRequest",
            "Content-MD5 is required for requests with Object Lock parameters");
    try (var server =
            new HttpStub(
                request ->
                    request.header("content-md5").isEmpty() ? refusal : StubbedS3.accept(request));
        ObjectStore store = open(server.url() + "/data")) {
      store.put("a", CONTENT);
      store.put("b", CONTENT);

      assertThat(server.requests())
          .map(request -> request.header("content-md5"))
          .containsExactly("", "Uonfc331cyb83SJZevsfrA==", "Uonfc331cyb83SJZevsfrA==");
    }
  }

  @Test
  void optionsBecomeSignedHeadersOfExactlyTheRequestsThatTakeThem() {
    try (var server = new HttpStub(StubbedS3::accept)) {
      StoreConfig config =
          config(
              server.url() + "/data?kms-key=alias/train",
              "requester-pays",
              "true",
              "storage-class",
              "standard-ia",
              "session-token",
              "token");
      try (ObjectStore store = config.open(LIMITS);
          PlainBucket bucket = StoreConfig.openPlain(() -> config, LIMITS)) {
        use(store);
        store.delete("key");
        bucket.put("key", CONTENT);
        bucket.copy("key", "tag", "copy");
        PlainBucket.Upload upload = bucket.begin("key", "token");
        bucket.complete(upload, new TreeMap<>(Map.of(1, bucket.putPart(upload, 1, CONTENT))));
      }

      String all = "requester token";
      String created = all + " STANDARD_IA aws:kms alias/train";
      assertThat(server.requests())
          .map(
              request ->
                  signed(
                      request,
                      "request-payer",
                      "security-token",
                      "storage-class",
                      "server-side-encryption",
                      "server-side-encryption-aws-kms-key-id"))
          .containsExactly(created, all, all, created, all, created, all, created, all, all, all);
    }
  }

  private static String signed(Request request, String... names) {
    return Stream.of(names)
        .map(name -> "x-amz-" + name)
        .filter(request.header("authorization")::contains)
        .map(request::header)
        .collect(Collectors.joining(" "));
  }

  @ParameterizedTest
  @CsvSource(
      delimiter = '|',
      quoteCharacter = '"',
      textBlock =
          """
          403 | InvalidObjectState    | Not valid                       | the object a/b in the bucket 'data' at URL is archived, and must be restored
          403 | AccessDenied          | Not authorized for kms:Decrypt. | denies access to 'a/b': AccessDenied (Not authorized for kms:Decrypt)
          403 | AccessDenied          | MARKER-access-key may not       | AccessDenied (* may not)
          403 | SignatureDoesNotMatch | MARKER                          | refused the access key or secret key (SignatureDoesNotMatch)
          400 | ExpiredToken          | MARKER                          | refused the session token, which has expired
          400 | KMS.DisabledException | The key is disabled             | answered KMS.DisabledException (The key is disabled)
          403 | ""                    | ""                              | answered HTTP 403 with no cause; check the endpoint, any proxy
          """)
  void aRefusalNamesItsCause(int status, String code, String text, String message) {
    try (var server = new HttpStub(_ -> Response.error(status, code, text));
        ObjectStore store = open(server.url() + "/data")) {
      assertThatThrownBy(() -> store.probe("a/b"))
          .hasMessageContaining(message.replace("URL", server.url()))
          .hasMessageNotContaining("MARKER");
    }
  }

  @ParameterizedTest
  @CsvSource({
    "200, <html><body>Log in</body></html>",
    "200, <!doctype html><p>Console",
    "404, Not found"
  })
  void aWebServerIsNotTakenForAnEmptyBucket(int status, String page) {
    try (var server = new HttpStub(_ -> Response.of(status, page));
        PlainBucket bucket = StoreConfig.openPlain(() -> config(server.url() + "/data"), LIMITS)) {
      assertThatThrownBy(() -> bucket.list("", "", 1)).hasMessageContaining("check the endpoint");
    }
  }

  @Test
  void aDirectoryBucketIsRefusedByName() {
    assertThatThrownBy(() -> StoreConfig.openPlain(() -> config("s3://a--use1-az4--x-s3"), LIMITS))
        .hasMessageContaining("is a directory bucket (S3 Express One Zone)");
  }

  @Test
  void oneBadPageNeitherEndsAListingNorRepeatsAnObject() {
    var pages =
        new ArrayDeque<>(
            List.of(
                StubbedS3.page("d/1", "next"),
                Response.error(500, "InternalError", ""),
                StubbedS3.page("d/2", "")));
    var keys = new ArrayList<String>();
    try (var server = new HttpStub(_ -> pages.remove());
        ObjectStore store = open(server.url() + "/data")) {
      store.list("d", object -> keys.add(object.key()));

      assertThat(keys).containsExactly("d/1", "d/2");
      assertThat(server.requests().getLast().target()).contains("continuation-token=next");
    }
  }

  @Test
  void failedAndEmptyResponsesGiveTheirConnectionsBack() {
    try (var server =
            new HttpStub(
                request ->
                    request.target().contains("missing")
                        ? Response.error(404, "NoSuchKey", "")
                        : StubbedS3.accept(request));
        PlainBucket bucket =
            StoreConfig.openPlain(
                () -> config(server.url() + "/data"),
                new StoreConfig.Limits(1, Duration.ofSeconds(20), Duration.ofSeconds(20)))) {
      for (int round = 0; round < 2; round++) {
        assertThat(bucket.head("missing")).isEmpty();
        assertThat(bucket.head("key")).isPresent();
        assertThat(bucket.put("key", CONTENT)).startsWith("tag");
        bucket.abort(new PlainBucket.Upload("key", "id"));
        bucket.abort(new PlainBucket.Upload("missing", "id"));
        assertThat(bucket.list("directory/", "", 1).objects()).hasSize(1);
      }
    }
  }
}
