package io.larder.objectstore.s3;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.base.Sensitive;
import io.larder.config.StoreOptions;
import io.larder.objectstore.ObjectStore;
import io.larder.objectstore.StoreConfig;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import java.lang.foreign.MemorySegment;
import java.net.URLDecoder;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;

/** What the tests against an {@link HttpStub} share. */
final class StubbedS3 {
  static final String ACCESS_KEY = "MARKER-access-key";
  static final MemorySegment CONTENT = MemorySegment.ofArray(new byte[] {1, 2, 3});
  static final StoreConfig.Limits LIMITS =
      new StoreConfig.Limits(2, Duration.ofMinutes(1), Duration.ofMinutes(1));

  private StubbedS3() {}

  /** {@code secret} has further keys of a Secret, each followed by its value. */
  static StoreConfig config(String address, String... secret) {
    var values = new HashMap<>(Map.of("envs", "{AWS_REGION: us-east-1}"));
    for (int at = 0; at < secret.length; at += 2) {
      values.put(secret[at], secret[at + 1]);
    }
    return new StoreConfig(
        "s3",
        address,
        0,
        new Sensitive(ACCESS_KEY),
        new Sensitive("secret"),
        new Sensitive(values.getOrDefault("session-token", "")),
        StoreOptions.of(values, false));
  }

  static ObjectStore open(String address, String... secret) {
    return config(address, secret).open(LIMITS);
  }

  /** Sends one direct request, and one through the SDK. */
  static void use(ObjectStore store) {
    store.put("key", CONTENT);
    assertThat(store.hasObjectsUnder("directory")).isTrue();
  }

  /** Accepts any request, as a bucket with one object would. */
  static Response accept(Request request) {
    if (request.target().contains("list-type")) {
      return page("directory/key", "");
    } else if (request.target().endsWith("uploads")) {
      return Response.of(200, "<Result><UploadId>id</UploadId></Result>");
    }
    boolean hasResult =
        request.method().equals("POST") || !request.header("x-amz-copy-source").isEmpty();
    return new Response(
        200, Map.of("ETag", "tag"), hasResult ? "<Result><ETag>tag</ETag></Result>" : "");
  }

  static Response page(String key, String next) {
    return Response.of(
        200,
        """
        <ListBucketResult><IsTruncated>%s</IsTruncated><NextContinuationToken>%s</NextContinuationToken>
        <Contents><Key>%s</Key><ETag>tag</ETag><Size>3</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>
        </ListBucketResult>\
        """
            .formatted(!next.isEmpty(), next, key));
  }

  static String regionOf(Request request) {
    return request.header("authorization").split("/", -1)[2];
  }

  /** Returns the value of a parameter of the query, or an empty string. */
  static String parameter(Request request, String name) {
    Matcher value = Pattern.compile("[?&]" + name + "=([^&]*)").matcher(request.target());
    return value.find() ? URLDecoder.decode(value.group(1), UTF_8) : "";
  }
}
