package io.larder.e2e.bucket;

import static io.larder.e2e.bucket.BucketMounts.errorOf;
import static io.larder.e2e.bucket.BucketMounts.run;
import static io.larder.e2e.bucket.BucketMounts.sleep;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Daemon;
import io.larder.testkit.Descriptor;
import io.larder.testkit.HttpStub;
import io.larder.testkit.HttpStub.Request;
import io.larder.testkit.HttpStub.Response;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestBucket;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.function.Function;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Mounts buckets with odd keys, and buckets of servers whose ETags or errors are odd. */
@Tag("long")
class OddAnswersTest {
  private static final int MIB = 1 << 20;
  private static final String ETAG = "\"d41d8cd98f00b204e9800998ecf8427e\"";

  private static byte[] content(int seed) {
    return SeededBytes.bytes(seed, 9 * MIB);
  }

  private static void assertHolds(Mount mount, int seed) throws IOException {
    assertThat(Arrays.mismatch(Files.readAllBytes(mount.resolve("file")), content(seed)))
        .isEqualTo(-1);
  }

  private static void replace(TestBucket bucket, int seed) {
    sleep(Duration.ofMillis(1100));
    bucket.put("file", content(seed));
  }

  /**
   * Returns a front for the bucket that gives all objects one ETag, which every condition matches.
   */
  private static HttpStub withFixedEtag(TestBucket bucket) {
    return new HttpStub(
        request -> {
          request.headers().keySet().removeIf(name -> name.endsWith("if-match"));
          Response response = HttpStub.forward(bucket.endpoint(), request);
          if (request.target().contains("partNumber")) {
            return response;
          }
          response.headers().replace("etag", ETAG);
          return new Response(
              response.status(),
              response.headers(),
              response.body().replaceAll("<ETag>[^<]*", "<ETag>" + ETAG));
        });
  }

  @Test
  void aReplacementUnderOneEtagIsSeenByNewMountsRunningMountsAndReaders() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.MOTO);
    bucket.put("file", content(1));
    try (HttpStub server = withFixedEtag(bucket)) {
      List<Object> flags =
          List.of("--endpoint", server.url(), "--cache-dir", Machine.scratch("cache"));
      try (Mount old = Build.released().mountAt(Machine.scratch("mount"), bucket, "", flags)) {
        assertHolds(old, 1);
      }
      for (int seed = 2; seed <= 3; seed++) {
        replace(bucket, seed);
        try (Mount mount = Larder.mount(bucket, "", flags)) {
          assertHolds(mount, seed);
          Larder.command("warmup", mount.resolve("file")).output();
          assertThat(mount.metric("larder_cache_resident_files")).isPositive();
        }
      }

      replace(bucket, 4);
      try (Mount mount =
          Larder.mount(bucket, "", flags, "--writable", "--list-cache=1", "--max-readahead=0")) {
        try (Descriptor reader = Descriptor.open(mount.resolve("file"), Descriptor.READ)) {
          assertThat(reader.read(0, 100)).isEqualTo(Arrays.copyOf(content(4), 100));
          replace(bucket, 5);
          assertThatThrownBy(() -> reader.read(8 * MIB, 100)).hasMessageEndingWith("errno 116");
        }
        assertHolds(mount, 5);
        replace(bucket, 6);
        assertHolds(mount, 6);

        long downloaded = mount.metric("larder_store_downloaded_bytes_total");
        assertThat(
                run(
                    mount,
                    "for n in 1 2 3; do echo $n >a; cat a; echo x$n >b; mv b c; cat c; done"))
            .isEqualTo("1\nx1\n2\nx2\n3\nx3");
        sleep(Duration.ofMillis(1100));
        assertThat(run(mount, "cat a c")).isEqualTo("3\nx3");
        assertThat(mount.metric("larder_store_downloaded_bytes_total")).isEqualTo(downloaded);
      }
    }
  }

  @Test
  void aGroupServesTheReplacementOfAnObjectUnderOneEtag() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.MOTO);
    try (HttpStub server = withFixedEtag(bucket)) {
      List<Object> flags =
          List.of(
              "--endpoint",
              server.url(),
              "--meta",
              RedisServer.shared().newDatabase(),
              Larder.LONG_GROUP_TIMEOUTS);
      try (Daemon _ = Larder.cacheServer(bucket, "", flags)) {
        for (int seed = 1; seed <= 2; seed++) {
          replace(bucket, seed);
          try (Mount client =
              Larder.mount(bucket, "", flags, "--cache-group=gpu", "--no-sharing")) {
            assertHolds(client, seed);
            assertThat(client.metric("larder_store_downloaded_bytes_total")).isZero();
          }
        }
      }
    }
  }

  @Test
  void oddKeysOnSeaweedFsAreListedAndRead() throws IOException {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    Path local = Files.write(Machine.scratch("local").resolve("big"), content(1));
    bucket
        .rclone("copyto", "--s3-upload-cutoff=5M", local, bucket.remote("a b/\u00fc+%/big"))
        .output();
    // A control character is at the end of the first page, and so in SeaweedFS's token.
    bucket.putAll("a%20b/%C3%BC%2B%25/c%01[0001-1003]", "x");
    bucket.put("a b/\u00fc+%/%41 +\r", "y");
    try (Mount mount = Larder.mount(bucket, "")) {
      assertThat(run(mount, "find . -type f -printf x | wc -c")).isEqualTo("1005");
      assertThat(run(mount, "cd a*/*; cmp big \"$1\"; cat %41* c?1003", local)).isEqualTo("yx");
    }
  }

  @Test
  void anObjectThatAlwaysFailsIsNoOutage() {
    TestBucket bucket = TestBucket.on(TestBucket.Server.MOTO);
    List.of("broken", "gone", "good").forEach(key -> bucket.put(key, "content"));
    Function<Request, Response> answer =
        request ->
            switch (request.target().replaceFirst(".*/", "")) {
              case "broken" -> Response.error(500, "InternalError", "");
              case "gone" -> Response.error(404, "NoSuchKey", "");
              default -> HttpStub.forward(bucket.endpoint(), request);
            };
    try (var server = new HttpStub(answer);
        Mount mount = Larder.mount(bucket, "", "--endpoint", server.url(), "--outage-timeout=3")) {
      assertThat(errorOf(mount, "cat broken")).contains("Input/output error");
      assertThat(mount.metric("larder_degraded")).isZero();
      assertThat(errorOf(mount, "cat gone")).contains("Stale file handle");
      assertThat(run(mount, "ls; cat good")).isEqualTo("broken\ngone\ngood\ncontent");
      assertThat(mount.daemon().log()).doesNotContain("degraded");
    }
  }
}
