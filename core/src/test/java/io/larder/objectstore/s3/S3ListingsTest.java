package io.larder.objectstore.s3;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.base.Hashing;
import io.larder.objectstore.PlainBucket;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.HttpStub;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import java.util.ArrayList;
import java.util.List;
import java.util.Map;
import java.util.function.BiFunction;
import java.util.function.Function;
import java.util.stream.Collectors;
import java.util.stream.Stream;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.Test;

/** Tests that an odd entry or an odd page of a listing costs at most one object. */
class S3ListingsTest {
  private static final String FIELDS =
      "<ETag>&quot;e&quot;</ETag><Size>3</Size><LastModified>2020-01-01T00:00:00.000Z</LastModified>";
  private static final String ENCODED = "<EncodingType>url</EncodingType>";

  private volatile Function<Request, Response> answer = _ -> page("");
  private final HttpStub server = new HttpStub(request -> answer.apply(request));
  private final PlainBucket bucket =
      StoreConfig.openPlain(() -> StubbedS3.config(server.url() + "/data"), StubbedS3.LIMITS);

  @AfterEach
  void close() {
    bucket.close();
    server.close();
  }

  private static String objects(String... keys) {
    return Stream.of(keys)
        .map(key -> "<Contents><Key>" + key + "</Key>" + FIELDS + "</Contents>")
        .collect(Collectors.joining());
  }

  private static String next(String token) {
    return "<IsTruncated>true</IsTruncated><NextContinuationToken>"
        + token
        + "</NextContinuationToken>";
  }

  private static Response page(String content) {
    return Response.of(
        200,
        "<?xml version=\"1.0\"?><ListBucketResult xmlns=\"x\">" + content + "</ListBucketResult>");
  }

  private List<String> list(String prefix) {
    var keys = new ArrayList<String>();
    String token = "";
    do {
      PlainBucket.Listing page = bucket.list(prefix, token, 2);
      page.objects().forEach(object -> keys.add(object.key()));
      keys.addAll(page.prefixes());
      token = page.next();
    } while (!token.isEmpty());
    return keys;
  }

  private void assertListed(String content, String... keys) {
    answer = _ -> page(objects("d/first") + content + objects("d/last"));
    assertThat(list("d/"))
        .containsExactlyInAnyOrderElementsOf(
            Stream.concat(Stream.of(keys), Stream.of("d/first", "d/last")).toList());
  }

  @Test
  void keysKeepEveryCharacterEvenIfXmlForbidsIt() {
    assertListed(
        objects(
            "d/a\u0001\r",
            "d/b&#x2;&#13;",
            "d/ c ",
            "d/&lt;&amp;amp;",
            "d/e & <f>",
            "d/<![CDATA[&lt;]]>"),
        "d/a\u0001\r",
        "d/b\u0002\r",
        "d/ c ",
        "d/<&amp;",
        "d/e & <f>",
        "d/&lt;");
    assertListed(
        objects("d/a+b", "d/a%2Fb", "d/100%", "d/\\?#", "d/&#233;", "d/e&#x301;", "d/\u00c3\u00bc"),
        "d/a+b",
        "d/a%2Fb",
        "d/100%",
        "d/\\?#",
        "d/\u00e9",
        "d/e\u0301",
        "d/\u00fc");
    assertListed(objects("d/\u00ff"));
  }

  @Test
  void aKeyIsDecodedOnlyIfItCanHaveBeenEncoded() {
    assertListed(
        ENCODED + objects("d/a+b%2B%C3%BC", "d/100%", "d/%zz", "d/raw +%41", "d/%FF"),
        "d/a b+\u00fc",
        "d/100%",
        "d/%zz",
        "d/raw +%41");
    assertListed(objects("d%2Fa%20b"), "d/a b");
    answer = _ -> page(ENCODED + objects("c++/a+b"));
    assertThat(list("c++/")).containsExactly("c++/a+b");
  }

  @Test
  void aPageThatTheServerCannotWriteIsRequestedEncoded() {
    for (Response plain :
        List.of(page(objects("a&#xFFFD;")), Response.error(500, "InternalError", ""))) {
      answer =
          request ->
              StubbedS3.parameter(request, "encoding-type").isEmpty()
                  ? plain
                  : page(ENCODED + "<Prefix>%</Prefix>" + objects("a%01"));
      assertThat(list("")).containsExactly("a\u0001");
    }
  }

  @Test
  void anEntryIsLeftOutOnlyIfItsSizeOrItsVersionIsUnknown() {
    BiFunction<String, String, String> changed =
        (from, to) -> objects("d/odd").replaceFirst(from, to);
    for (String size :
        List.of(
            "",
            "<Size/>",
            "<Size>-1</Size>",
            "<Size>x</Size>",
            "<Size>1" + "0".repeat(30) + "</Size>")) {
      assertListed(changed.apply("<Size>.*</Size>", size));
    }
    assertListed(changed.apply("<ETag>.*</LastModified>", "<Size>3</Size>"));
    assertListed(changed.apply("<Key>.*</Key>", ""));
    for (String time :
        List.of("", "yesterday", "+999999999-01-01T00:00:00Z", "2020-01-01 00:00:00")) {
      assertListed(changed.apply("2020.*Z", time), "d/odd");
    }
    for (String etag : List.of("", "\"\"", "W/\"e\"", "a b\n\u00ff", "e".repeat(70_000))) {
      assertListed(changed.apply("&quot;e&quot;", etag), "d/odd");
      assertThat(bucket.list("d/odd", "", 2).objects().getFirst().etag()).matches("[!-~]{1,60}");
    }
  }

  @Test
  void theDelimiterAndThePrefixApplyEvenIfTheServerIgnoresThem() {
    assertListed(objects("other", "d/s/1", "d/s/t/2", "d/first"), "d/s/");
    assertListed(
        "<CommonPrefixes><Prefix>d/s</Prefix><Prefix>e/</Prefix></CommonPrefixes>", "d/s/");
  }

  private void servePages(Map<String, String> pages) {
    answer =
        request ->
            page(
                pages.get(
                    StubbedS3.parameter(request, "continuation-token")
                        + StubbedS3.parameter(request, "start-after")));
  }

  @Test
  void emptyPagesAndARepeatedEntryDoNotDisturbAListing() {
    servePages(
        Map.of(
            "",
            objects("a/1") + next("1"),
            "1",
            next("2"),
            "2",
            next("3"),
            "3",
            objects("a/2", "b")));
    assertThat(list("")).containsExactly("a/", "b");
  }

  @Test
  void aListingContinuesAfterItsLastKeyIfTokensAreMissingOrCycle() {
    servePages(
        Map.of("", objects("a", "b") + next(""), "b", objects("c") + next(""), "c", next("")));
    assertThat(list("")).containsExactly("a", "b", "c");

    servePages(
        Map.of(
            "",
            objects("a") + next("1"),
            "1",
            objects("b") + next("2"),
            "2",
            objects("c") + next("1"),
            "c",
            objects("d")));
    assertThat(list("")).containsExactly("a", "b", "c", "d");
  }

  @Test
  void aListingThatLeadsNowhereOrBreaksOffFailsRatherThanEnds() {
    answer = _ -> page(objects("a") + next(Hashing.randomHex(8)));
    assertThatThrownBy(() -> list("")).hasMessageContaining("cuts the listing of '' short");

    answer = _ -> Response.of(200, "<ListBucketResult>" + objects("a"));
    assertThatThrownBy(() -> list("")).hasMessageContaining("broke off");
  }
}
