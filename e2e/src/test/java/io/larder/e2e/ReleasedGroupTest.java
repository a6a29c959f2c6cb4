package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.Daemon;
import io.larder.testkit.Mount;
import java.util.List;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** A cache group is upgraded one member at a time, under clients of both builds. */
@Tag("slow")
class ReleasedGroupTest {
  private static final int STAGES = 4;
  private static final int FILES_PER_STAGE = 16;

  private final Build release = Build.released();
  private int stage;

  @Test
  void clientsOfBothBuildsReadFromOldMixedAndNewMembersAndNothingIsDownloadedAgain() {
    try (var rig = new GroupRig(STAGES * FILES_PER_STAGE, 128 << 10);
        Daemon _ = release.cacheServer(rig.volume(), "--group-member=old", Larder.UNHURRIED);
        Mount oldClient = client(release, rig);
        Mount newClient = client(Build.CURRENT, rig)) {
      List<Mount> clients = List.of(newClient, oldClient);
      long before = rig.volume().bytesServed();
      rig.warm();
      assertReadFromMembers(rig, clients, 1);

      // The old member hands the new one its share.
      rig.member("new", Larder.UNHURRIED);
      assertReadFromMembers(rig, clients, 2);

      // The new member hands all back, and then gets all.
      rig.drain("new").output();
      assertReadFromMembers(rig, clients, 1);
      rig.drain("new", "--cancel").output();
      rig.drain("old").output();
      assertReadFromMembers(rig, clients, 1);

      assertThat(release.command("status", rig.volume().metaUrl()).output()).contains("old", "new");
      await().until(() -> rig.volume().bytesServed() - before >= rig.bytes());
      // Commands read a few bytes to check the store. No download of data is below 4 KiB.
      assertThat(rig.volume().bytesServed() - before).isLessThan(rig.bytes() + 4096);
    }
  }

  private static Mount client(Build build, GroupRig rig) {
    return build.mount(
        rig.volume(),
        List.of("--cache-group=gpu", "--no-sharing", "--read-only", "--cache-size=1"),
        Larder.UNHURRIED);
  }

  /**
   * A client that cannot talk to a member reads from S3, so right bytes alone prove nothing. Each
   * stage has files of its own, as a client may still have earlier ones in memory, and reads them
   * backwards, so that none is fetched ahead.
   */
  private void assertReadFromMembers(GroupRig rig, List<Mount> clients, int members) {
    for (Mount client : clients) {
      await().until(() -> client.stat("larder_group_members") == members);
      long before = client.stat("larder_group_fetched_bytes_total");
      for (int file = FILES_PER_STAGE - 1; file >= 0; file--) {
        rig.read(client, stage + file * STAGES);
      }
      assertThat(client.stat("larder_group_fetched_bytes_total") - before)
          .isGreaterThanOrEqualTo(rig.bytes() / STAGES);
      assertThat(client.stat("larder_store_downloaded_bytes_total")).isZero();
      assertThat(client.stat("larder_group_members_set_aside_total")).isZero();
    }
    stage++;
  }
}
