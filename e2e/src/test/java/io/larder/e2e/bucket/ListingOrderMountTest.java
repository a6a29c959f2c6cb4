package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.run;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.HttpStub;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import io.larder.testkit.Mount;
import io.larder.testkit.TestBucket;
import java.util.ArrayList;
import java.util.Collections;
import java.util.List;
import java.util.Random;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.EnumSource;

/** Tests mounts of servers that list keys in order, and of one that does not. */
@Tag("long")
class ListingOrderMountTest {
  private static final String DISORDER = "lists keys in no order";
  private static final int PAGE_KEYS = 40;

  /** Lists a hundred files, of which the first ten are also prefixes, in a shuffled order. */
  private static Response shuffledListing(Request request) {
    var keys = new ArrayList<String>();
    IntStream.range(0, 100).forEach(number -> keys.add("n" + number));
    IntStream.range(0, 10).forEach(number -> keys.add("n" + number + "/inner"));
    Collections.shuffle(keys, new Random(1));
    String prefix = parameter(request, "prefix").replace("%2F", "/");
    keys.removeIf(key -> !key.startsWith(prefix));
    int start = Integer.parseInt("0" + parameter(request, "continuation-token"));
    int end =
        Math.min(
            keys.size(),
            start + Math.min(PAGE_KEYS, Integer.parseInt(parameter(request, "max-keys"))));
    var xml =
        new StringBuilder(
            "<ListBucketResult><IsTruncated>" + (end < keys.size()) + "</IsTruncated>");
    if (end < keys.size()) {
      xml.append("<NextContinuationToken>" + end + "</NextContinuationToken>");
    }
    for (String key : keys.subList(start, end)) {
      xml.append(
          key.indexOf('/', prefix.length()) >= 0
              ? "<CommonPrefixes><Prefix>" + key.replace("inner", "") + "</Prefix></CommonPrefixes>"
              : "<Contents><Key>"
                  + key
                  + "</Key><ETag>e</ETag><Size>1</Size><LastModified>2020-01-01T00:00:00Z</LastModified></Contents>");
    }
    return Response.of(200, xml + "</ListBucketResult>");
  }

  private static String parameter(Request request, String name) {
    return Pattern.compile("[?&]" + name + "=([^&]*)")
        .matcher(request.target())
        .results()
        .map(found -> found.group(1))
        .findFirst()
        .orElse("");
  }

  @Test
  void directoriesHideFilesWhereverTheServerListsThem() {
    try (var server =
            new HttpStub(
                request ->
                    request.target().contains("list-type=2")
                        ? shuffledListing(request)
                        : Response.of(404, ""));
        Mount mount =
            Larder.mount(
                new TestBucket(server.url(), "bucket"), "", "-o", "list-cache=0,entry-cache=0")) {
      assertThat(run(mount, "stat -c %F n{0..9} | uniq")).isEqualTo("directory");
      assertThat(run(mount, "ls | wc -l; find . -type f | wc -l; ls -d */ | wc -l").lines())
          .containsExactly("100", "100", "10");
      assertThat(mount.daemon().log()).contains(DISORDER, "'n0' is not shown");
    }
  }

  @ParameterizedTest
  @EnumSource
  void realServersAreNotTakenForUnorderedOnes(TestBucket.Server server) {
    TestBucket bucket = TestBucket.on(server);
    bucket.putAll("d/[001-260]{/x,-a/x,.txt,A}", "x");
    List.of("d/", "d/é", "d/Z/", "d/a b").forEach(key -> bucket.put(key, ""));
    try (Mount mount = Larder.mount(bucket, "")) {
      assertThat(run(mount, "ls d | wc -l")).isEqualTo("1043");
      assertThat(mount.daemon().log()).doesNotContain(DISORDER);
    }
  }
}
