package io.larder.e2e.release;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Build;
import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestBucket;
import java.util.List;
import java.util.function.Function;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Upgrades a cache group from the last release one member at a time, while clients of both builds
 * read from it.
 */
@Tag("slow")
class ReleasedGroupTest {
  private static final int STAGES = 4;
  private static final int FILES_PER_STAGE = 16;

  private final Build release = Build.released();
  private int stage;

  @Test
  void clientsOfBothBuildsReadFromOldMixedAndNewMembersAndNothingIsDownloadedAgain() {
    try (var fixture = new GroupFixture(STAGES * FILES_PER_STAGE, 128 << 10);
        Daemon _ =
            release.cacheServer(
                fixture.volume(), "--group-member=old", Larder.LONG_GROUP_TIMEOUTS);
        Mount oldClient = client(release, fixture);
        Mount newClient = client(Build.CURRENT, fixture)) {
      List<Mount> clients = List.of(newClient, oldClient);
      long before = fixture.volume().bytesServed();
      fixture.warm();
      assertReadFromMembers(fixture, clients, 1);

      // The old member sends the new one its share of the blocks.
      fixture.member("new", Larder.LONG_GROUP_TIMEOUTS);
      assertReadFromMembers(fixture, clients, 2);

      // Draining the new member moves all blocks back, and draining the old one then moves them all
      // to the new one.
      fixture.drain("new").output();
      assertReadFromMembers(fixture, clients, 1);
      fixture.drain("new", "--cancel").output();
      fixture.drain("old").output();
      assertReadFromMembers(fixture, clients, 1);

      assertThat(release.command("status", fixture.volume().metaUrl()).output())
          .contains("old", "new");
      await().until(() -> fixture.volume().bytesServed() - before >= fixture.bytes());
      // Commands read a few bytes to check the store. Any download of data is at least 4 KiB.
      assertThat(fixture.volume().bytesServed() - before).isLessThan(fixture.bytes() + 4096);
    }
  }

  @Test
  @Tag("long")
  void bothBuildsShareTheBlocksOfABucket() {
    TestBucket bucket = TestBucket.on(TestBucket.Server.SEAWEEDFS);
    bucket.putAll("{first,second}/[01-16]", "x".repeat(10_000));
    List<Object> group = List.of("--meta", RedisServer.shared().newDatabase(), "--cache-group=gpu");
    List<Object> flags = List.of(group.subList(0, 2), Larder.LONG_GROUP_TIMEOUTS);
    Function<Build, Mount> client =
        build ->
            build.mountAt(
                Machine.scratch("mount"), bucket, "", flags, "--cache-group=gpu", "--no-sharing");
    try (Daemon _ = release.cacheServer(bucket, "", flags, "--group-member=old");
        Mount oldClient = client.apply(release);
        Mount newClient = client.apply(Build.CURRENT)) {
      List<Mount> clients = List.of(oldClient, newClient);
      clients.forEach(mount -> assertThat(mount.run("cat first/*")).hasSize(160_000));
      try (Daemon _ = Larder.cacheServer(bucket, "", flags, "--group-member=new")) {
        for (Mount mount : clients) {
          await().until(() -> mount.metric("larder_group_members") == 2);
        }
        Larder.bucketCommand(bucket, "warmup", group, bucket.url(""), "/second").output();
        for (Mount mount : clients) {
          assertThat(mount.run("cat second/*")).hasSize(160_000);
          assertThat(mount.metric("larder_store_downloaded_bytes_total")).isZero();
        }
        assertThat(S3Server.shared().bytesServed(bucket.name())).isEqualTo(320_000);
      }
    }
  }

  private static Mount client(Build build, GroupFixture fixture) {
    return build.mount(
        fixture.volume(),
        List.of("--cache-group=gpu", "--no-sharing", "--read-only", "--cache-size=1"),
        Larder.LONG_GROUP_TIMEOUTS);
  }

  /**
   * Asserts that the clients read from the members. Correct bytes do not prove that, because a
   * client that cannot reach a member reads from S3. Each stage has its own files, because a client
   * may still have earlier ones in memory, and reads them in reverse order to avoid read-ahead.
   */
  private void assertReadFromMembers(GroupFixture fixture, List<Mount> clients, int members) {
    for (Mount client : clients) {
      await().until(() -> client.metric("larder_group_members") == members);
      long before = client.metric("larder_group_fetched_bytes_total");
      for (int file = FILES_PER_STAGE - 1; file >= 0; file--) {
        fixture.read(client, stage + file * STAGES);
      }
      assertThat(client.metric("larder_group_fetched_bytes_total") - before)
          .isGreaterThanOrEqualTo(fixture.bytes() / STAGES);
      assertThat(client.metric("larder_store_downloaded_bytes_total")).isZero();
      assertThat(client.metric("larder_group_members_set_aside_total")).isZero();
    }
    stage++;
  }
}
