package io.larder.e2e.bucket;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.ObjectTree;
import io.larder.testkit.Daemon;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestBucket;
import java.util.List;
import java.util.function.LongSupplier;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests cache groups and warm-ups on an existing bucket. */
@Tag("long")
class BucketGroupTest {
  @Test
  void aGroupDownloadsEachBlockOnceAndAfterAWarmUpClientsNeedNoS3() {
    ObjectTree tree = ObjectTree.make();
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    tree.uploadedTo(bucket, "sets/cold");
    tree.uploadedTo(bucket, "sets/warm");
    String redis = RedisServer.shared().newDatabase();
    List<String> group = List.of("--meta", redis, "--cache-group=gpu");
    List<Daemon> members =
        Larder.inParallel(
            List.of("one", "two"),
            name ->
                Larder.cacheServer(
                    bucket,
                    "sets",
                    "--meta",
                    redis,
                    "--group-member",
                    name,
                    Larder.LONG_GROUP_TIMEOUTS));
    List<Mount> clients =
        Larder.inParallel(
            List.of(1, 2),
            _ -> Larder.mount(bucket, "sets", group, "--no-sharing", Larder.LONG_GROUP_TIMEOUTS));
    LongSupplier served = () -> S3Server.shared().bytesServed(bucket.name());
    try {
      long before = served.getAsLong();
      assertThat(
              Larder.inParallel(clients, client -> ObjectTree.checksumsOf(client.resolve("cold"))))
          .containsOnly(tree.checksums());
      assertThat(served.getAsLong() - before)
          .isBetween((long) (tree.bytes() * 0.9), (long) (tree.bytes() * 1.02));

      assertThat(
              Larder.bucketCommand(bucket, "warmup", group, bucket.url("sets"), "/warm").output())
          .endsWith(" in " + tree.checksums().lines().count() + " files.");
      assertThat(
              Larder.bucketCommand(bucket, "drain", group, "--member=one", bucket.url("sets"))
                  .output())
          .contains("is drained");
      before = served.getAsLong();
      assertThat(ObjectTree.checksumsOf(clients.getFirst().resolve("warm")))
          .isEqualTo(tree.checksums());
      assertThat(served.getAsLong() - before).as("after a warm-up and a drain").isZero();

      await()
          .untilAsserted(
              () ->
                  assertThat(
                          Larder.bucketCommand(bucket, "hotspots", group, bucket.url("sets"))
                              .output())
                      .contains(" /cold/small"));
      assertThat(RedisServer.call(redis, "KEYS", "*").lines())
          .isNotEmpty()
          .allMatch(key -> key.startsWith("larder:v1:bucket:"));

      RedisServer.call(redis, "FLUSHDB");
      await()
          .untilAsserted(
              () ->
                  assertThat(
                          Larder.bucketCommand(
                                  bucket, "status", "--meta", redis, bucket.url("sets"))
                              .output())
                      .containsPattern("(?m)^two +present "));
    } finally {
      clients.forEach(Mount::close);
      members.forEach(Daemon::kill);
    }
  }
}
