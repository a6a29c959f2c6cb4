package io.larder.e2e;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.Toxiproxy;
import java.io.IOException;
import java.nio.file.Files;
import java.time.Duration;
import java.util.Collections;
import java.util.List;
import java.util.Map;
import org.awaitility.core.ConditionFactory;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Members that come, go and fail, as separate processes. The benchmark has the times. */
@Tag("long")
class GroupChangeTest {
  private static final int MIB = 1 << 20;

  private static ConditionFactory eventually() {
    return await().atMost(Duration.ofMinutes(2)).pollInterval(Duration.ofSeconds(1));
  }

  private static long usedBy(JsonObject report) {
    return report.get("usedBytes").getAsLong();
  }

  @Test
  void aFourthMemberAndItsDrainUnderLoadCostS3UnderOnePercent() {
    try (var rig = new GroupRig(256, MIB / 2)) {
      Larder.atOnce(List.of("a", "b", "c"), name -> rig.member(name, Larder.UNHURRIED));
      rig.warm();
      Mount client = rig.client(Larder.UNHURRIED);
      long before = rig.volume().bytesServed();

      try (var _ = new Readers(rig, client, 2)) {
        Daemon fourth = rig.member("d", Larder.UNHURRIED);
        eventually()
            .until(
                rig::reports,
                reports ->
                    reports.values().stream().noneMatch(report -> report.has("migration"))
                        && usedBy(reports.get("d")) > rig.bytes() / 6
                        && reports.values().stream().mapToLong(GroupChangeTest::usedBy).sum()
                            < rig.bytes() * 1.05);

        assertThat(rig.drain("d").output())
            .isEqualTo("The member d is drained, and can be stopped.");
        fourth.close();
      }
      rig.readAll(client);

      long again = rig.volume().bytesServed() - before;
      System.out.printf("S3 served %d of %d bytes again%n", again, rig.bytes());
      assertThat(again).isLessThan(rig.bytes() / 100);
      assertThat(rig.reports()).containsOnlyKeys("a", "b", "c");
    }
  }

  @Test
  void withTwoReplicasLosingAMemberCausesNoS3Read() {
    try (var rig = new GroupRig(128, MIB / 4)) {
      List<Daemon> members =
          Larder.atOnce(
              List.of("a", "b", "c"),
              name -> rig.member(name, "--group-replicas=2", "--group-tls", Larder.UNHURRIED));
      Mount client = rig.client("--group-tls", Larder.UNHURRIED);
      // A read that finds both owners busy goes to the object store, and leaves the group nothing.
      eventually()
          .untilAsserted(
              () -> {
                rig.readAll(client);
                assertThat(rig.reports().values().stream().mapToLong(GroupChangeTest::usedBy).sum())
                    .isEqualTo(2 * 128 * (MIB / 4 + 4096));
              });
      Mount fresh = rig.client("--group-tls", Larder.UNHURRIED); // It has no block in memory.
      long before = rig.volume().bytesServed();

      members.getFirst().kill();
      rig.readAll(fresh);
      eventually().until(() -> rig.status().matches("(?s).*\\na +away .*"));
      rig.readAll(client);

      assertThat(rig.volume().bytesServed() - before)
          .as("no block; status reads a few bytes")
          .isLessThan(MIB / 4);
      assertThat(fresh.stat("larder_group_fallbacks_total{to=\"member\"")).isPositive();
    }
  }

  @Test
  void disksOfOneTwoAndFourFillInThoseShares() {
    // With 8,000 blocks, 10% of the smallest share is 3.6 standard deviations.
    try (var rig = new GroupRig(8000, 4096)) {
      Larder.atOnce(
          List.of(1, 2, 4), size -> rig.member("disk" + size, "--cache-size=" + 100 * size));
      rig.warm();

      Map<String, JsonObject> reports =
          eventually()
              .until(
                  rig::reports,
                  all ->
                      all.values().stream().mapToLong(GroupChangeTest::usedBy).sum()
                          == 8000 * 8192);

      for (int size : List.of(1, 2, 4)) {
        double ofShare = (double) usedBy(reports.get("disk" + size)) / (8000 * 8192.0 * size / 7);
        System.out.printf("The disk of size %d holds %.3f of its share%n", size, ofShare);
        assertThat(ofShare).isBetween(0.9, 1.1);
      }
    }
  }

  @Test
  void eightClientsDownloadEachColdBlockOnceAndANinthNone() {
    try (var rig = new GroupRig(32, 4 * MIB)) {
      Larder.atOnce(List.of("a", "b", "c"), rig::member);
      List<Mount> clients =
          Larder.atOnce(Collections.nCopies(9, 0), _ -> rig.client(Larder.UNHURRIED));
      long before = rig.volume().bytesServed();

      Larder.atOnce(clients.subList(0, 8), rig::readAll);
      assertThat(rig.volume().bytesServed() - before).isEqualTo(rig.bytes());
      rig.readAll(clients.getLast());

      assertThat(rig.volume().bytesServed() - before).isEqualTo(rig.bytes());
    }
  }

  @Test
  void aSlowMemberIsSetAsideNamedAndTakenBack() {
    try (var rig = new GroupRig(128, MIB / 4);
        var proxy = new Toxiproxy()) {
      List<Integer> links =
          Larder.atOnce(
              List.of("a", "b", "c"),
              name -> {
                int port = Machine.freePorts(1);
                int link = proxy.link(port, 40_000);
                rig.member(name, "--group-port=" + port, "--group-advertise=127.0.0.1:" + link);
                return link;
              });
      rig.warm();
      Mount client = rig.client();

      try (var _ = new Readers(rig, client, 2)) {
        proxy.setRate(links.getFirst(), 1000);
        eventually()
            .until(() -> rig.status().contains("the member a is set aside: slow for 1 client"));
        assertThat(client.stat("larder_group_member_aside{member=\"a\",reason=\"slow\""))
            .isEqualTo(1);
        assertThat(client.daemon().log()).contains("setting aside the member a at");

        proxy.setRate(links.getFirst(), 40_000);
        eventually().until(() -> client.daemon().log().contains("taking back the member a at"));
      }

      assertThat(client.stat("larder_group_fallbacks_total")).isPositive();
    }
  }

  @Test
  void writtenFilesFillTheGroupAndDeletedOnesLeaveIt() throws IOException {
    try (var rig = new GroupRig(0, 0)) {
      Larder.atOnce(List.of("a", "b"), rig::member);
      try (Mount writer =
          Larder.client(rig.volume(), "--fill-group-cache", "--cache-size=1", Larder.UNHURRIED)) {
        Files.write(writer.resolve("checkpoint"), SeededBytes.bytes(1, 16 * MIB));
        eventually()
            .until(() -> writer.stat("larder_group_fill_bytes_total{result=\"sent\"") == 16 * MIB);
        assertThat(rig.client(Larder.UNHURRIED).resolve("checkpoint"))
            .hasBinaryContent(SeededBytes.bytes(1, 16 * MIB));
        assertThat(rig.volume().bytesServed()).isLessThan(MIB);
        eventually()
            .until(
                () ->
                    rig.reports().values().stream().mapToLong(GroupChangeTest::usedBy).sum()
                        > 16 * MIB);

        Files.delete(writer.resolve("checkpoint"));

        eventually()
            .until(() -> rig.reports().values().stream().allMatch(report -> usedBy(report) == 0));
      }
      assertThat(rig.drain("c").run().err()).contains("has no member 'c'");
      assertThat(rig.drain("127.0.0.1").run().err()).contains("could mean a or b");
      rig.drain("a").output();
      assertThat(rig.drain("b").run().err()).contains("no other member");
      rig.drain("a", "--cancel").output();
      assertThat(rig.status()).doesNotContain("drain");
    }
  }
}
