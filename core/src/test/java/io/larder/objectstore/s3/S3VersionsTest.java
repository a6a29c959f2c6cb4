package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.HttpStub;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import java.lang.foreign.MemorySegment;
import java.time.Instant;
import java.time.ZoneOffset;
import java.time.format.DateTimeFormatter;
import java.util.HashMap;
import java.util.List;
import java.util.Locale;
import java.util.Map;
import java.util.concurrent.ConcurrentHashMap;
import java.util.function.Function;
import java.util.function.UnaryOperator;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests versions and reads on a server that gives every object the same ETag. */
class S3VersionsTest {
  private static final String ETAG = "d41d8cd98f00b204e9800998ecf8427e";

  private record Stored(String content, Instant modified) {}

  private final Map<String, Stored> objects = new ConcurrentHashMap<>();
  private volatile Instant now = Instant.parse("2020-01-01T00:00:00.600Z");
  private volatile String listedEtag = '"' + ETAG + '"';
  private volatile UnaryOperator<Instant> listedTime = time -> time;
  private volatile UnaryOperator<Instant> headerTime = time -> time;
  private volatile Function<Request, Response> onGet = this::get;
  private final HttpStub server = new HttpStub(this::answer);
  private final PlainBucket bucket = open();

  private PlainBucket open() {
    return StoreConfig.openPlain(() -> StubbedS3.config(server.url() + "/data"), StubbedS3.LIMITS);
  }

  @AfterEach
  void close() {
    bucket.close();
    server.close();
  }

  private static String keyOf(String path) {
    return path.replaceFirst("^/?data/", "");
  }

  private Response answer(Request request) {
    String source = request.header("x-amz-copy-source");
    if (request.target().contains("list-type")) {
      String key = StubbedS3.parameter(request, "prefix");
      return Response.of(
          200,
          "<ListBucketResult><Contents><Key>%s</Key><ETag>%s</ETag><Size>%d</Size><LastModified>%s</LastModified></Contents></ListBucketResult>"
              .formatted(
                  key,
                  listedEtag,
                  objects.get(key).content().length(),
                  listedTime.apply(objects.get(key).modified())));
    } else if (!request.method().equals("PUT")) {
      return onGet.apply(request);
    }
    store(
        keyOf(request.target()),
        source.isEmpty() ? request.body() : objects.get(keyOf(source)).content());
    return new Response(
        200,
        Map.of("ETag", ETAG),
        source.isEmpty() ? "" : "<Result><ETag>" + ETAG + "</ETag></Result>");
  }

  private Response get(Request request) {
    Stored object = objects.get(keyOf(request.target()));
    var headers = new HashMap<>(Map.of("ETag", '"' + ETAG + '"'));
    headers.put(
        "Last-Modified",
        DateTimeFormatter.RFC_1123_DATE_TIME.format(
            headerTime.apply(object.modified()).atOffset(ZoneOffset.UTC)));
    String[] range = request.header("range").split("[=-]", -1);
    if (range.length == 1) {
      headers.put("Content-Length", Integer.toString(object.content().length()));
      return new Response(200, headers, object.content());
    }
    headers.put(
        "Content-Range", "bytes " + range[1] + "-" + range[2] + "/" + object.content().length());
    return new Response(
        206,
        headers,
        object.content().substring(Integer.parseInt(range[1]), Integer.parseInt(range[2]) + 1));
  }

  private Response getWith(Request request, String header, String value) {
    Response response = get(request);
    response.headers().put(header, value);
    return response;
  }

  private void store(String key, String content) {
    objects.put(key, new Stored(content, now));
  }

  private void replace(String content) {
    now = now.plusSeconds(1);
    store("key", content);
  }

  private String listed(String key) {
    return bucket.list(key, "", 1).objects().getFirst().etag();
  }

  /** Reads the second and third byte. */
  private String read(String version) {
    byte[] bytes = new byte[2];
    bucket.read("key", version, 1, MemorySegment.ofArray(bytes));
    return new String(bytes, UTF_8);
  }

  private String put(String content) {
    return bucket.put("key", MemorySegment.ofArray(content.getBytes(UTF_8)));
  }

  private static void assertFails(Reason reason, Runnable call) {
    assertThatThrownBy(call::run)
        .isInstanceOfSatisfying(
            LarderException.class, e -> assertThat(e.reason()).isEqualTo(reason));
  }

  @Test
  void aLaterTimeOrAnotherLengthIsAnotherVersionAndAReadTakesOneRequest() {
    store("key", "first");
    String first = listed("key");
    assertThat(read(first)).isEqualTo("ir");
    assertThat(server.requests()).hasSize(2);

    replace("other");
    String other = listed("key");
    assertFails(Reason.OBJECT_MISSING, () -> read(first));
    assertFails(Reason.OBJECT_MISSING, () -> bucket.copy("key", first, "copy"));
    assertFails(Reason.OBJECT_MISSING, () -> bucket.updateMetadata("key", first, Map.of("a", "b")));
    assertThat(objects).containsOnlyKeys("key");
    assertThat(read(other)).isEqualTo("th");

    store("key", "longer");
    assertFails(Reason.OBJECT_MISSING, () -> read(other));
  }

  @ParameterizedTest
  @ValueSource(ints = {0, 500, -3_600_000})
  void allRequestsAgreeOnAVersionThoughHeadersHaveOtherTimes(int offsetMillis) {
    headerTime = time -> time.plusMillis(offsetMillis);
    String written = put("first");
    assertThat(server.requests()).hasSize(2);
    assertThat(List.of(listed("key"), bucket.head("key").orElseThrow().etag()))
        .containsOnly(written);
    assertThat(bucket.copy("key", written, "copy")).isEqualTo(listed("copy"));
    int before = server.requests().size();
    assertThat(read(written)).isEqualTo("ir");
    assertThat(server.requests()).hasSize(before + 1);

    replace("other");
    assertFails(Reason.OBJECT_MISSING, () -> read(written));
  }

  @Test
  @Tag("slow")
  void anObjectThatAlwaysHasTheCurrentTimeCanBeRead() {
    store("key", "first");
    String version = listed("key");
    listedTime = _ -> Instant.now();
    headerTime = listedTime;
    assertThat(read(version)).isEqualTo("ir");
  }

  @Test
  void ownWritesInOneSecondAreDifferentVersions() {
    List<String> versions = List.of(put("first"), put("longer"), put("other"));

    assertThat(versions).doesNotHaveDuplicates().endsWith(listed("key"));
    assertFails(Reason.OBJECT_MISSING, () -> read(versions.getFirst()));
    assertThat(read(versions.getLast())).isEqualTo("th");
    try (PlainBucket member = open()) {
      byte[] bytes = new byte[5];
      member.read("key", versions.getLast(), 0, MemorySegment.ofArray(bytes));
      assertThat(bytes).asString(UTF_8).isEqualTo("other");
    }
  }

  @Test
  void objectsUpToTheLimitKeepTheirBareEtagsUntilTheyAreReplaced() {
    store("key", "first");
    bucket.keep(new PlainBucket.BareEtags(now.getEpochSecond(), true));
    assertThat(listed("key")).isEqualTo(ETAG);
    assertThat(read(ETAG)).isEqualTo("ir");
    assertThat(put("again")).isNotEqualTo(ETAG).isEqualTo(listed("key"));

    replace("other");
    assertThat(listed("key")).isEqualTo(ETAG + "@" + now.getEpochSecond() + "-5");
    try (PlainBucket other = open()) {
      other.keep(new PlainBucket.BareEtags(now.getEpochSecond() - 1, true));
      assertFails(
          Reason.OBJECT_MISSING,
          () -> other.read("key", ETAG, 0, MemorySegment.ofArray(new byte[1])));
    }
  }

  @Test
  void anotherFormOfTheEtagIsTheSameVersionAndAnotherEtagIsNot() {
    store("key", "first");
    for (String listedForm : List.of(ETAG, "W/\"" + ETAG + '"', "")) {
      listedEtag = listedForm;
      for (String sent :
          List.of("W/\"" + ETAG + '"', ETAG.toUpperCase(Locale.ROOT), ETAG + "-gzip")) {
        onGet =
            request ->
                request.header("if-match").isEmpty()
                    ? getWith(request, "ETag", sent)
                    : Response.error(412, "PreconditionFailed", "");
        assertThat(read(listed("key"))).isEqualTo("ir");
      }
    }

    listedEtag = ETAG;
    onGet = request -> getWith(request, "ETag", "\"new\"");
    assertFails(Reason.OBJECT_MISSING, () -> read(listed("key")));
    onGet = _ -> Response.error(412, "PreconditionFailed", "");
    assertFails(Reason.OBJECT_MISSING, () -> read(listed("key")));
  }

  @Test
  void anIgnoredRangeIsCutOutAndABodyOfAnotherLengthIsRefused() {
    store("key", "first");
    String version = listed("key");
    onGet = _ -> Response.of(200, "first");
    assertThat(read(version)).isEqualTo("ir");

    for (Response odd :
        List.of(
            new Response(200, Map.of("Content-Encoding", "gzip"), "compressed"),
            new Response(206, Map.of("Content-Range", "bytes 1-2/5"), "compressed"),
            new Response(206, Map.of("Content-Range", "bytes 1-2/6"), "ir"),
            new Response(206, Map.of("Content-Range", "bytes 2-3/5"), "rs"),
            Response.of(200, "fi"))) {
      onGet = _ -> odd;
      assertFails(Reason.CORRUPT, () -> read(version));
    }
  }
}
