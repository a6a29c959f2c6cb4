package io.larder.e2e.cli;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import com.google.gson.JsonElement;
import com.google.gson.JsonObject;
import com.google.gson.JsonParser;
import io.larder.e2e.support.BackgroundReaders;
import io.larder.e2e.support.Dashboard;
import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.GroupFixture;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.DelayProxy;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.Prometheus;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.List;
import java.util.function.Function;
import java.util.regex.Pattern;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests what helps a user find out why reads are slow: metrics, the dashboard, alerts, and the
 * {@code doctor}, {@code stats} and {@code bench} commands.
 */
@Tag("long")
class MonitoringTest {
  private static final Duration TIMEOUT = Duration.ofMinutes(2);

  private static List<JsonObject> objects(JsonElement array) {
    return array.getAsJsonArray().asList().stream().map(JsonElement::getAsJsonObject).toList();
  }

  /** Runs {@code larder doctor}, and returns each problem that it finds as "Cause: text". */
  private static List<String> problems(Object... arguments) {
    Command.Result result =
        Larder.command(
                "doctor",
                "--json",
                "--cache-dir",
                Machine.scratch("cache"),
                "--free-space-ratio=0",
                arguments)
            .run();
    List<JsonObject> problems =
        objects(JsonParser.parseString(result.out())).stream()
            .filter(finding -> finding.get("level").getAsString().equals("PROBLEM"))
            .toList();
    assertThat(result.exitCode()).as(result.err()).isEqualTo(problems.isEmpty() ? 0 : 1);
    assertThat(problems)
        .allSatisfy(problem -> assertThat(problem.get("fix").getAsString()).endsWith("."));
    return problems.stream()
        .map(
            problem ->
                problem.get("cause").getAsString() + ": " + problem.get("text").getAsString())
        .toList();
  }

  /**
   * Returns the problems other than SlowStore, because the store can really be slow while other
   * tests saturate the machine.
   */
  private static List<String> problemsExceptSlowStore(Object... arguments) {
    return problems(arguments).stream().filter(found -> !found.startsWith("SlowStore")).toList();
  }

  /**
   * Repeats the load until the doctor finds at least one problem, and all that it finds match the
   * pattern.
   */
  private static void awaitOnlyProblem(String problem, Runnable load, Object... arguments) {
    await()
        .atMost(TIMEOUT)
        .pollDelay(Duration.ZERO)
        .untilAsserted(
            () -> {
              load.run();
              assertThat(
                      problem.startsWith("SlowStore")
                          ? problems(arguments)
                          : problemsExceptSlowStore(arguments))
                  .isNotEmpty()
                  .allSatisfy(found -> assertThat(found).matches(problem));
            });
  }

  private static String get(String address, String page) {
    return Command.of(
            "curl", "-sS", "--noproxy", "*", "-w", "%{http_code}", "http://" + address + page)
        .output();
  }

  @Test
  void dashboardStatsAndDoctorShowAGroupAndItsSlowMember() {
    int ports = Machine.freePorts(5);
    List<String> targets =
        IntStream.range(1, 5).mapToObj(number -> "127.0.0.1:" + (ports + number)).toList();
    try (var fixture = new GroupFixture(60, 200_000);
        var delayProxy = new DelayProxy("tcp://127.0.0.1:" + ports + "/", Duration.ZERO)) {
      Larder.inParallel(
          List.of(0, 1, 2),
          number ->
              fixture.member(
                  "m" + number,
                  "--metrics=" + targets.get(number),
                  number == 1
                      ? List.of(
                          "--group-port=" + ports,
                          "--group-advertise=127.0.0.1:" + delayProxy.port())
                      : List.of()));
      fixture.warm();
      Mount client = fixture.client("--metrics=" + targets.getLast(), Larder.LONG_GROUP_TIMEOUTS);
      String volume = fixture.volume().metaUrl();
      try (var prometheus = new Prometheus(targets);
          var _ = new BackgroundReaders(fixture, client, 1)) {
        var dashboard = new Dashboard(prometheus);
        await()
            .atMost(TIMEOUT)
            .untilAsserted(
                () -> {
                  assertThat(dashboard.emptyPanels())
                      .as("only those that need Kubernetes, which DataSetTest has")
                      .containsExactlyInAnyOrder(
                          "Warm-up progress",
                          "Read by claim",
                          "Written by claim",
                          "Requests by claim",
                          "Hit ratio by claim");
                  assertThat(dashboard.value("Hit ratio of the group")).isGreaterThan(0.99);
                  assertThat(problemsExceptSlowStore(volume)).isEmpty();
                });
        for (String target : targets) {
          assertThat(get(target, "/readyz")).isEqualTo("ok\n200");
          assertThat(
                  Command.of(Machine.program("promtool"), "check", "metrics")
                      .withInput(get(target, "/metrics").replaceFirst("200$", ""))
                      .run()
                      .err())
              .isEmpty();
        }

        delayProxy.setDelay(Duration.ofMillis(150));
        await()
            .atMost(TIMEOUT)
            .untilAsserted(
                () ->
                    assertThat(
                            dashboard
                                .panel("Latency by member, slowest on top")
                                .getFirst()
                                .get("metric")
                                .toString())
                        .contains("m1"));
        awaitOnlyProblem("SlowMember: the member m1 .*", () -> {}, volume);
        awaitOnlyProblem("SlowMember: the member m1 is ejected as slow", () -> {}, client.root());
        assertThat(Larder.command("stats", "--count=3", volume).output())
            .containsPattern("Cache group gpu over .*/s, \\d+% hits\nMEMBER +SENT +LATENCY +HITS")
            .contains("\nm0 ", "\nm2 ");
      }
      assertThat(fixture.status()).containsPattern("m0 +present +33% ");
      assertThat(Larder.command("status", "--without=m2", volume).output())
          .matches(
              "m2 has 33% of the group gpu. Without it, [\\d.]+ MiB would be downloaded again. The"
                  + " others have room for that.");
    }
  }

  @Test
  void alertsFireWhenTheyShouldAndUseDocumentedMetrics() throws IOException {
    String rules = Files.readString(Machine.ROOT.resolve("charts/larder/files/alerts.yaml"));
    Path tests = Machine.ROOT.resolve("e2e/src/test/resources/alerts-test.yaml");
    Function<String, List<String>> all =
        pattern ->
            Pattern.compile(pattern).matcher(rules).results().map(found -> found.group(1)).toList();

    assertThat(Command.of(Machine.program("promtool"), "test", "rules", tests).output())
        .contains("SUCCESS");
    assertThat(Files.readString(tests)).contains(all.apply("alert: (\\w+)"));
    assertThat(Files.readString(Machine.ROOT.resolve("docs/reference/metrics.md")))
        .contains(all.apply("(larder_\\w+)").stream().map(name -> "`" + name + "`").toList());
  }

  @Test
  void aCacheThatIsTooSmallIsReportedOnlyAfterTheFirstEpoch() {
    try (var fixture = new GroupFixture(48, 1 << 20)) {
      fixture.member("one", "--cache-size=20");
      Mount client = fixture.client(Larder.LONG_GROUP_TIMEOUTS);
      try (Mount alone =
          Larder.mount(fixture.volume(), "--cache-size=20", "--cache-eviction=lru")) {
        fixture.readAll(alone);
        await().pollDelay(Duration.ofSeconds(3)).until(() -> true);
        assertThat(problems(alone.root()))
            .noneMatch(problem -> problem.startsWith("CacheTooSmall"));
        awaitOnlyProblem(
            "CacheTooSmall: the cache of 20.0 MiB is too small: .*",
            () -> fixture.readAll(alone),
            alone.root());
      }
      awaitOnlyProblem(
          "CacheTooSmall: .*", () -> fixture.readAll(client), fixture.volume().metaUrl());
      assertThat(problems(client.root()))
          .as("a client's own may be small")
          .noneMatch(problem -> problem.startsWith("CacheTooSmall"));
    }
  }

  @Test
  void aSlowStoreIsReportedAndAJobsWaitsAreAttributedToIt() {
    try (var fixture = new GroupFixture(12, 100_000);
        var store =
            new DelayProxy(
                fixture.volume().s3().urlOf(fixture.volume().bucket()), Duration.ofMillis(700));
        Mount mount =
            Larder.mount(
                fixture.volume(),
                "--bucket",
                store.url(),
                "--slow-request=500ms",
                "--log-format=json",
                "--max-readahead=0")) {
      Command.Result job =
          Larder.command(
                  "stats",
                  "--json",
                  mount.root(),
                  "--",
                  "sh",
                  "-c",
                  "cat f? f1? | wc -c; echo $LC_ALL $MALLOC_ARENA_MAX; exit 7")
              .withEnv("LC_ALL", "POSIX")
              .in(mount.root())
              .run();

      assertThat(job.exitCode()).isEqualTo(7);
      assertThat(job.out()).isEqualTo("1200000\nPOSIX\n");
      JsonObject fromStore =
          objects(JsonParser.parseString(job.err()).getAsJsonObject().get("flows")).get(2);
      assertThat(fromStore.get("name").getAsString()).isEqualTo("object store");
      assertThat(fromStore.get("bytes").getAsLong()).isEqualTo(1_200_000);
      assertThat(fromStore.get("waitedSeconds").getAsDouble()).isGreaterThan(12 * 0.7);
      assertThat(
              mount
                  .daemon()
                  .log()
                  .lines()
                  .map(
                      line ->
                          JsonParser.parseString(line)
                              .getAsJsonObject()
                              .get("message")
                              .getAsString()))
          .anyMatch(
              message -> message.matches("slow read of inode \\d+ .* ms for the object store, .*"));
      awaitOnlyProblem(
          "SlowStore: .* recent downloads .*",
          () -> {
            Larder.command("warmup", "--evict", mount.root()).output();
            fixture.readAll(mount);
          },
          mount.root());
      awaitOnlyProblem(
          "SlowStore: .* a small request .*",
          () -> {},
          "--bucket",
          store.url(),
          fixture.volume().metaUrl());
    }
  }

  /** The failing disk is another Larder mount, which fails while its Redis is down. */
  @Test
  void aFailingDiskAndAnOutageAreReported() {
    String metrics = "127.0.0.1:" + Machine.freePorts(1);
    try (var fixture = new GroupFixture(8, 100_000);
        var redis = new RedisServer();
        Mount disk =
            Larder.mount(
                TestVolume.unformatted(redis, S3Server.shared()).format("--trash-days=0"),
                "--io-retries=0",
                "--metrics=" + metrics);
        Mount member =
            Larder.mount(
                fixture.volume(),
                "--cache-dir",
                disk.root(),
                "--cache-group=gpu",
                "--group-member=one")) {
      fixture.readAll(member);
      redis.whileStopped(
          () -> {
            awaitOnlyProblem(
                "FailingDisk: the cache disk " + disk.root() + " .*",
                () -> fixture.readAll(member),
                member.root());
            awaitOnlyProblem(
                "FailingDisk: the member one has a failing disk: caching in " + disk.root() + " .*",
                () -> {},
                fixture.volume().metaUrl());
            assertThat(problems("--cache-dir", disk.resolve("cache")))
                .singleElement()
                .asString()
                .startsWith("FailingDisk: " + disk.root());
            await()
                .atMost(TIMEOUT)
                .untilAsserted(
                    () ->
                        assertThat(get(metrics, "/readyz"))
                            .startsWith("cannot reach Redis")
                            .endsWith("503"));
            assertThat(get(metrics, "/healthz")).isEqualTo("ok\n200");
            assertThat(problems(redis.newDatabase()))
                .singleElement()
                .asString()
                .startsWith("MetadataUnavailable");
          });
      assertThat(
              Larder.command(
                      "cache-server",
                      "--cache-group=other",
                      "--cache-dir",
                      Machine.scratch("cache"),
                      "--metrics=" + metrics,
                      fixture.volume().metaUrl())
                  .run()
                  .err())
          .contains("cannot serve metrics on " + metrics);
    }
  }

  @Test
  void benchLeavesNoFilesBehindAndOnlyReadsOnAReadOnlyMount() {
    TestVolume volume = Larder.format();
    try (Mount mount = Larder.mount(volume)) {
      String table =
          Larder.command("bench", mount.root())
              .withEnv("LARDER_SIZE", "32M")
              .withEnv("LARDER_FILES", "20")
              .output();
      assertThat(table)
          .containsPattern("read large +[\\d.]+ .iB/s .* 0% ")
          .containsPattern("read small again .* 100% ")
          .contains("delete small");
      assertThat(mount.metric("larder_fuse_written_bytes_total"))
          .isEqualTo((32 << 20) + 20 * (110 << 10));
      assertThat(mount.root()).isEmptyDirectory();
      assertThat(Larder.command("status", volume.metaUrl()).output())
          .contains("Sessions of writable mounts", mount.root().toString());
      DataSet.writeAt(mount.resolve("file"), 0, SeededBytes.bytes(1, 1000));
    }
    try (Mount reader = Larder.mount(volume, "--read-only")) {
      assertThat(
              objects(
                  JsonParser.parseString(
                      Larder.command("bench", reader.root())
                          .withEnv("LARDER_JSON", "Yes")
                          .output())))
          .extracting(step -> step.get("work").getAsString() + " " + step.get("bytes"))
          .containsExactly("read small 1000", "read small again 1000");
    }
  }
}
