package io.larder.e2e.group;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonObject;
import io.larder.e2e.support.BackgroundReaders;
import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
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

/**
 * Tests a cache group while members join, leave and fail, each as a separate process. The benchmark
 * measures how long these changes take.
 */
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
  void addingAndDrainingAMemberUnderLoadDownloadsUnderOnePercentAgain() {
    try (var fixture = new GroupFixture(256, MIB / 2)) {
      Larder.inParallel(
          List.of("a", "b", "c"), name -> fixture.member(name, Larder.LONG_GROUP_TIMEOUTS));
      fixture.warm();
      Mount client = fixture.client(Larder.LONG_GROUP_TIMEOUTS);
      long before = fixture.volume().bytesServed();

      try (var _ = new BackgroundReaders(fixture, client, 2)) {
        Daemon fourth = fixture.member("d", Larder.LONG_GROUP_TIMEOUTS);
        eventually()
            .until(
                fixture::reports,
                reports ->
                    reports.values().stream().noneMatch(report -> report.has("migration"))
                        && usedBy(reports.get("d")) > fixture.bytes() / 6
                        && reports.values().stream().mapToLong(GroupChangeTest::usedBy).sum()
                            < fixture.bytes() * 1.05);

        assertThat(fixture.drain("d").output())
            .isEqualTo("The member d is drained, and can be stopped.");
        fourth.close();
      }
      fixture.readAll(client);

      long again = fixture.volume().bytesServed() - before;
      System.out.printf("S3 served %d of %d bytes again%n", again, fixture.bytes());
      assertThat(again).isLessThan(fixture.bytes() / 100);
      assertThat(fixture.reports()).containsOnlyKeys("a", "b", "c");
    }
  }

  @Test
  void withTwoReplicasLosingAMemberCausesNoS3Read() {
    try (var fixture = new GroupFixture(128, MIB / 4)) {
      List<Daemon> members =
          Larder.inParallel(
              List.of("a", "b", "c"),
              name ->
                  fixture.member(
                      name, "--group-replicas=2", "--group-tls", Larder.LONG_GROUP_TIMEOUTS));
      Mount client = fixture.client("--group-tls", Larder.LONG_GROUP_TIMEOUTS);
      // A read that finds both owners busy goes to the object store and caches nothing in the
      // group, so the reads are repeated.
      eventually()
          .untilAsserted(
              () -> {
                fixture.readAll(client);
                assertThat(
                        fixture.reports().values().stream()
                            .mapToLong(GroupChangeTest::usedBy)
                            .sum())
                    .isEqualTo(2 * 128 * (MIB / 4 + 4096));
              });
      // A new client has no blocks in memory.
      Mount fresh = fixture.client("--group-tls", Larder.LONG_GROUP_TIMEOUTS);
      long before = fixture.volume().bytesServed();

      members.getFirst().kill();
      fixture.readAll(fresh);
      eventually().until(() -> fixture.status().matches("(?s).*\\na +away .*"));
      fixture.readAll(client);

      assertThat(fixture.volume().bytesServed() - before)
          .as("no block; status reads a few bytes")
          .isLessThan(MIB / 4);
      assertThat(fresh.metric("larder_group_fallbacks_total{to=\"member\"")).isPositive();
    }
  }

  @Test
  void membersHoldSharesInProportionToTheirCacheSizes() {
    // With 8,000 blocks, a tolerance of 10% on the smallest share is 3.6 standard deviations.
    try (var fixture = new GroupFixture(8000, 4096)) {
      Larder.inParallel(
          List.of(1, 2, 4), size -> fixture.member("disk" + size, "--cache-size=" + 100 * size));
      fixture.warm();

      Map<String, JsonObject> reports =
          eventually()
              .until(
                  fixture::reports,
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
  void eightClientsCauseOneDownloadPerColdBlockAndANinthCausesNone() {
    try (var fixture = new GroupFixture(32, 4 * MIB)) {
      Larder.inParallel(List.of("a", "b", "c"), fixture::member);
      List<Mount> clients =
          Larder.inParallel(
              Collections.nCopies(9, 0), _ -> fixture.client(Larder.LONG_GROUP_TIMEOUTS));
      long before = fixture.volume().bytesServed();

      Larder.inParallel(clients.subList(0, 8), fixture::readAll);
      assertThat(fixture.volume().bytesServed() - before).isEqualTo(fixture.bytes());
      fixture.readAll(clients.getLast());

      assertThat(fixture.volume().bytesServed() - before).isEqualTo(fixture.bytes());
    }
  }

  @Test
  void aSlowMemberIsEjectedReportedAndReinstated() {
    try (var fixture = new GroupFixture(128, MIB / 4);
        var proxy = new Toxiproxy()) {
      List<Integer> proxyPorts =
          Larder.inParallel(
              List.of("a", "b", "c"),
              name -> {
                int port = Machine.freePorts(1);
                int proxyPort = proxy.addProxy(port, 40_000);
                fixture.member(
                    name, "--group-port=" + port, "--group-advertise=127.0.0.1:" + proxyPort);
                return proxyPort;
              });
      fixture.warm();
      Mount client = fixture.client();

      try (var _ = new BackgroundReaders(fixture, client, 2)) {
        proxy.setRate(proxyPorts.getFirst(), 1000);
        eventually()
            .until(() -> fixture.status().contains("the member a is ejected: slow for 1 client"));
        assertThat(client.metric("larder_group_member_aside{member=\"a\",reason=\"slow\""))
            .isEqualTo(1);
        assertThat(client.daemon().log()).contains("ejecting the member a at");

        proxy.setRate(proxyPorts.getFirst(), 40_000);
        eventually().until(() -> client.daemon().log().contains("reinstating the member a at"));
      }

      assertThat(client.metric("larder_group_fallbacks_total")).isPositive();
    }
  }

  @Test
  void writtenFilesFillTheGroupAndDeletedOnesLeaveIt() throws IOException {
    try (var fixture = new GroupFixture(0, 0)) {
      Larder.inParallel(List.of("a", "b"), fixture::member);
      try (Mount writer =
          Larder.groupClient(
              fixture.volume(),
              "--fill-group-cache",
              "--cache-size=1",
              Larder.LONG_GROUP_TIMEOUTS)) {
        Files.write(writer.resolve("checkpoint"), SeededBytes.bytes(1, 16 * MIB));
        eventually()
            .until(
                () -> writer.metric("larder_group_fill_bytes_total{result=\"sent\"") == 16 * MIB);
        assertThat(fixture.client(Larder.LONG_GROUP_TIMEOUTS).resolve("checkpoint"))
            .hasBinaryContent(SeededBytes.bytes(1, 16 * MIB));
        assertThat(fixture.volume().bytesServed()).isLessThan(MIB);
        eventually()
            .until(
                () ->
                    fixture.reports().values().stream().mapToLong(GroupChangeTest::usedBy).sum()
                        > 16 * MIB);

        Files.delete(writer.resolve("checkpoint"));

        eventually()
            .until(
                () -> fixture.reports().values().stream().allMatch(report -> usedBy(report) == 0));
      }
      assertThat(fixture.drain("c").run().err()).contains("has no member 'c'");
      assertThat(fixture.drain("127.0.0.1").run().err()).contains("could mean a or b");
      fixture.drain("a").output();
      assertThat(fixture.drain("b").run().err()).contains("no other member");
      fixture.drain("a", "--cancel").output();
      assertThat(fixture.status()).doesNotContain("drain");
    }
  }
}
