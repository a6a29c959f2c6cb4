package io.larder.e2e.group;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.charset.StandardCharsets;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.Collections;
import java.util.Deque;
import java.util.List;
import java.util.concurrent.ConcurrentLinkedDeque;
import java.util.function.Supplier;
import org.junit.jupiter.api.AfterEach;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;

/** Tests a cache group whose cache servers and mounts are separate processes. */
@Tag("slow")
class CacheGroupTest {
  private static DataSet data;
  private static TestVolume volume;

  private final Deque<AutoCloseable> running = new ConcurrentLinkedDeque<>();

  @BeforeAll
  static void write() {
    data = DataSet.write(TestVolume.unformatted().format(), 300, 1);
    volume = data.volume();
  }

  @AfterEach
  void stopAll() throws Exception {
    for (AutoCloseable process : running) {
      process.close();
    }
    // Otherwise a member that was killed would still be listed in the next test.
    RedisServer.call(
        volume.metaUrl(), "DEL", "larder:v1:group:gpu:members", "larder:v1:group:gpu:seen");
  }

  private <T extends AutoCloseable> List<T> start(int count, Supplier<T> starter) {
    List<T> started = Larder.inParallel(Collections.nCopies(count, 0), _ -> starter.get());
    started.forEach(running::push);
    return started;
  }

  @Tag("long")
  @Test
  void fourClientsReadingColdDataMakeS3ServeItOnce() {
    long stored = data.storedBytes();
    start(3, () -> Larder.cacheServer(volume));
    List<Mount> clients = start(4, () -> Larder.groupClient(volume, Larder.LONG_GROUP_TIMEOUTS));
    long before = volume.bytesServed();

    assertThat(Larder.inParallel(clients, client -> DataSet.checksumsOf(client.root())))
        .containsOnly(data.checksums());

    long served = volume.bytesServed() - before;
    System.out.printf("S3 served %d bytes for %d stored%n", served, stored);
    assertThat(served).isBetween((long) (stored * 0.9), (long) (stored * 1.02));
    assertThat(Larder.groupMembers(volume))
        .as("clients only take")
        .hasSize(3)
        .allMatch(
            member ->
                member
                        .getAsJsonObject()
                        .getAsJsonObject("report")
                        .get("downloadedBytes")
                        .getAsLong()
                    > 0);
  }

  @Test
  void mountsThatShareTheirCachesFormAGroupWithoutCacheServers() {
    long stored = data.storedBytes();
    List<Mount> mounts =
        start(2, () -> Larder.mount(volume, "--cache-group=gpu", Larder.LONG_GROUP_TIMEOUTS));
    await()
        .until(() -> mounts.stream().allMatch(mount -> mount.metric("larder_group_members") == 2));
    long before = volume.bytesServed();

    assertThat(Larder.inParallel(mounts, mount -> DataSet.checksumsOf(mount.root())))
        .containsOnly(data.checksums());

    assertThat(volume.bytesServed() - before).isLessThan((long) (stored * 1.02));
    assertThat(mounts).allMatch(mount -> mount.metric("larder_group_served_bytes_total") > 0);
  }

  @Tag("long")
  @Test
  void afterAWarmUpANewClientNeedsNoS3EvenIfAMemberChangesItsAddress() throws IOException {
    var s3 = new S3Server();
    DataSet own = DataSet.write(TestVolume.unformatted(RedisServer.shared(), s3).format(), 50, 1);
    Path disk = Machine.scratch("member");
    Daemon moving = Larder.cacheServer(own.volume(), "--cache-dir", disk);
    start(1, () -> Larder.cacheServer(own.volume()));
    Path list =
        Files.writeString(
            disk.resolve("list.txt"),
            "\uFEFF" + DataSet.PATH + "/small\r\n\r\n" + DataSet.PATH + "\r\n",
            StandardCharsets.UTF_16LE);

    assertThat(Larder.warmGroup(own.volume(), "--file", list).output())
        .endsWith(" in " + own.distinctFiles() + " files.");
    s3.close();
    moving.kill();
    start(1, () -> Larder.cacheServer(own.volume(), "--cache-dir", disk, "--group-ip=127.0.0.2"));

    Mount client =
        start(
                1,
                () ->
                    Larder.groupClient(own.volume(), "--io-retries=0", Larder.LONG_GROUP_TIMEOUTS))
            .getFirst();
    assertThat(DataSet.checksumsOf(client.root())).isEqualTo(own.checksums());
    assertThat(client.metric("larder_store_requests_total")).isZero();
  }

  @Tag("long")
  @ParameterizedTest
  @ValueSource(strings = {"KILL", "STOP"})
  void losingAMemberCausesFallbacksButNoErrors(String signal) {
    Daemon lost = start(2, () -> Larder.cacheServer(volume)).getFirst();
    Mount client = start(1, () -> Larder.groupClient(volume)).getFirst();
    Command.script("cat \"$1\"/small/1* >/dev/null", DataSet.in(client.root())).output();
    long before = client.metric("larder_group_fallbacks_total");

    lost.signal(signal);
    try {
      assertThat(DataSet.checksumsOf(client.root())).isEqualTo(data.checksums());
    } finally {
      lost.kill();
    }
    assertThat(client.metric("larder_group_fallbacks_total")).isGreaterThan(before);
  }

  @Tag("long")
  @Test
  void aWarmUpThatCannotSucceedSaysWhy() {
    assertThat(Larder.warmGroup(volume, "/").run().err())
        .contains("larder: the cache group 'gpu' has no members");

    start(1, () -> Larder.cacheServer(volume, "--cache-size=20"));
    assertThat(Larder.warmGroup(volume, DataSet.PATH, "/datasets/imagnet").run().err())
        .contains("larder: '/datasets/imagnet' does not exist in the volume");
    Command.Result tooSmall = Larder.warmGroup(volume, "/").run();
    assertThat(tooSmall.exitCode()).isEqualTo(1);
    assertThat(tooSmall.err()).contains("the cache is too small, so nothing was fetched");
  }
}
