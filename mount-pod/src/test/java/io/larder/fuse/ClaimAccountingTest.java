package io.larder.fuse;

import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.assertThatThrownBy;

import ch.qos.logback.classic.Level;
import ch.qos.logback.classic.spi.ILoggingEvent;
import ch.qos.logback.core.read.ListAppender;
import io.larder.backend.memory.Network;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.metrics.Metric;
import io.larder.doctor.MetricSamples;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.handover.claims.CallerIdentity;
import io.larder.handover.claims.Claim;
import io.larder.handover.claims.ClaimList;
import io.larder.handover.claims.ExceededQuota;
import io.larder.vfs.write.WriteFailures;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.function.Consumer;
import java.util.function.Supplier;
import java.util.stream.Collectors;
import java.util.stream.IntStream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.ValueSource;
import org.slf4j.LoggerFactory;

/** Tests that a server tells apart the claims that share its mount. */
class ClaimAccountingTest {
  private static final long ROOT = FuseRequest.ROOT_NODE;
  private static final Claim VISION = new Claim("vision", "data", 0);
  private static final Claim SPEECH = new Claim("speech", "data", 0);

  /** A mount whose kernel takes the requests of whichever thread the test names. */
  private record Node(TwoMounts mounts) {
    FakeNodePlugin plugin() {
      return mounts.a().plugin;
    }

    void serve(Claim... claims) {
      plugin().announce(new ClaimList(List.of(claims), null));
    }

    /** Starts a thread in a pod that has these claims, and makes it the caller. */
    FakeKernel start(int thread, Claim... claims) {
      plugin()
          .threads
          .put(thread, new CallerIdentity(claims[0].namespace() + "/job", List.of(claims)));
      return as(thread);
    }

    FakeKernel as(int thread) {
      mounts.a().kernel.connection.caller = thread;
      return mounts.a().kernel;
    }

    /** Another client writes a file of this length. */
    long put(long directory, String name, int lengthBytes) {
      return mounts.b().kernel.put(directory, name, "x".repeat(lengthBytes));
    }

    long makeDirectory(long parent, String name) {
      return mounts.b().kernel.makeDirectory(parent, name).inode();
    }

    /** The series that are not 0, by their labels' values. */
    Map<String, Integer> counts(Metric metric) {
      mounts.advance(1100);
      return MetricSamples.parse(mounts.a().metrics.render()).all().stream()
          .filter(sample -> sample.name().equals(metric.shownName()) && sample.value() > 0)
          .collect(
              Collectors.toMap(
                  sample ->
                      metric.labels().stream().map(sample::label).collect(Collectors.joining("/")),
                  sample -> (int) sample.value()));
    }

    /** From now on Redis refuses these requests, as its scripts would. */
    void refuse(Network.Kind refused, long directory) {
      mounts.a().faults.whenSent =
          (kind, _) -> {
            if (kind == refused) {
              throw new LarderException(
                  Reason.QUOTA_EXCEEDED,
                  "the directory with inode " + directory + " has reached its quota of 5 bytes");
            }
          };
    }
  }

  private static void simulate(Consumer<Node> test, String... flags) {
    TwoMounts.simulate(1, mounts -> test.accept(new Node(mounts)), flags);
  }

  /** Leaves the file open, as a read-only mount knows no FLUSH, and a watched one no RELEASE. */
  private static String read(FakeKernel kernel, long inode) {
    return new String(kernel.open(inode, FakeFile.O_RDONLY).readAll(), UTF_8);
  }

  private static ExceededQuota.Report report(Claim claim, long directory) {
    return new ExceededQuota.Report(
        claim, new ExceededQuota(ExceededQuota.Scope.DIRECTORY, directory, 5, false));
  }

  private static List<String> logOf(Class<?> source, Runnable action) {
    var logger = (ch.qos.logback.classic.Logger) LoggerFactory.getLogger(source);
    var lines = new ListAppender<ILoggingEvent>();
    lines.start();
    Level before = logger.getLevel();
    logger.setLevel(Level.INFO);
    logger.addAppender(lines);
    try {
      action.run();
    } finally {
      logger.detachAppender(lines);
      logger.setLevel(before);
    }
    return lines.list.stream().map(ILoggingEvent::getFormattedMessage).toList();
  }

  @ParameterizedTest
  @ValueSource(strings = {"read-only", "read-only,watch"})
  void theCallerTellsApartClaimsOfOnePathEvenIfItEndsAtOnceAndItsIdIsUsedAgain(String flags) {
    simulate(
        node -> {
          node.serve(VISION, SPEECH);
          node.plugin().latency = Duration.ofMillis(30);
          read(node.start(7, VISION), node.put(ROOT, "a", 100));
          node.plugin().threads.clear();
          read(node.start(8, SPEECH), node.put(ROOT, "b", 20));
          node.mounts().advance(6000);
          read(node.start(7, SPEECH), node.put(ROOT, "c", 3));
          read(node.as(9), node.put(ROOT, "d", 4000));

          assertThat(node.counts(Metric.CLAIM_READ_BYTES))
              .isEqualTo(Map.of("vision/data", 100, "speech/data", 23, "/unknown", 4000));
          assertThat(node.counts(Metric.CLAIM_REQUESTS)).containsEntry("speech/data/read", 2);
          assertThat(node.plugin().questions).isEqualTo(4);
        },
        flags.split(",", -1));
  }

  @Test
  void bytesCountForTheLevelThatServedThem() {
    simulate(
        node -> {
          node.serve(VISION, SPEECH);
          long file = node.put(ROOT, "a", 100);
          read(node.start(7, VISION), file);
          node.as(7).cache.inode(file).dropPages();
          read(node.start(8, SPEECH), file);

          assertThat(node.counts(Metric.CLAIM_SOURCE_BYTES))
              .isEqualTo(Map.of("vision/data/store", 100, "speech/data/local", 100));
          assertThat(read(node.as(8), node.as(8).lookup(ROOT, ".stats").get().inode()))
              .contains("larder_fuse_read_bytes_total")
              .doesNotContain("vision");
        });
  }

  @Test
  void theDirectoryTellsApartTwoClaimsOfOnePodAndNamesTheClaimOfAnUnknownCaller() {
    simulate(
        node -> {
          var in = new Claim("ml", "in", node.makeDirectory(ROOT, "in"));
          var out = new Claim("ml", "out", node.makeDirectory(ROOT, "out"));
          node.serve(in, out);
          long deep = node.makeDirectory(node.makeDirectory(in.directoryInode(), "a"), "b");
          FakeKernel kernel = node.start(7, in, out);
          read(kernel, node.put(deep, "first", 100));
          kernel.put(out.directoryInode(), "temporary", "12345");
          kernel.remove(out.directoryInode(), "temporary", false);
          node.mounts().advance(1000);
          read(kernel, node.put(deep, "second", 20));
          read(node.as(0), node.put(out.directoryInode(), "third", 3));

          assertThat(node.counts(Metric.CLAIM_READ_BYTES))
              .isEqualTo(Map.of("ml/in", 120, "ml/out", 3));
          assertThat(node.counts(Metric.CLAIM_WRITTEN_BYTES)).isEqualTo(Map.of("ml/out", 5));
        });
  }

  @Test
  void pagesThatTheKernelWritesBackCountForTheOpenerAndANewServerGoesOnCounting() {
    simulate(
        node -> {
          node.serve(VISION, SPEECH);
          FakeFile file = node.start(7, SPEECH).create(ROOT, "a", FakeFile.O_WRONLY);
          node.mounts().advance(6000);
          node.start(7, VISION);
          node.as(0);
          file.write(0, new byte[100]);
          assertThat(node.counts(Metric.CLAIM_WRITTEN_BYTES)).isEqualTo(Map.of("speech/data", 100));

          node.mounts().a().endServer(false);
          node.start(8, SPEECH);
          file.write(100, new byte[20]);
          assertThat(node.counts(Metric.CLAIM_WRITTEN_BYTES)).isEqualTo(Map.of("speech/data", 20));
        });
  }

  @Test
  @Tag("slow")
  void aSlowPluginCostsLittleTimeAndNoCountsAndAnAbsentOneLeavesKnownThreadsKnown() {
    simulate(
        node -> {
          node.serve(VISION, SPEECH);
          node.plugin().latency = Duration.ofSeconds(2);
          List<Long> files =
              IntStream.range(0, 50).mapToObj(at -> node.put(ROOT, "f" + at, 10)).toList();
          Duration start = node.mounts().simulator().elapsed();
          for (int at = 0; at < files.size(); at++) {
            read(node.start(100 + at, VISION), files.get(at));
          }
          assertThat(node.mounts().simulator().elapsed().minus(start))
              .isLessThan(Duration.ofMillis(600));
          node.mounts().advance(10_000);
          node.plugin().isConnected = false;
          read(node.as(100), node.put(ROOT, "late", 1));

          assertThat(node.counts(Metric.CLAIM_READ_BYTES)).isEqualTo(Map.of("vision/data", 501));
        });
  }

  @Test
  void aMountWithNoClaimOrOneAsksNothing() {
    simulate(
        node -> {
          node.start(7, VISION).put(ROOT, "a", "1");
          assertThat(node.mounts().a().metrics.render()).doesNotContain("larder_claim_");

          node.plugin()
              .announce(new ClaimList(List.of(VISION), new CallerIdentity("", List.of(VISION))));
          node.as(7).put(ROOT, "b", "22");
          assertThat(node.counts(Metric.CLAIM_WRITTEN_BYTES)).isEqualTo(Map.of("vision/data", 2));
          assertThat(node.plugin().questions).isZero();
        });
  }

  @Test
  @Tag("slow")
  void seriesAreBoundedAndGoSomeTimeAfterTheirLastPod() {
    simulate(
        node -> {
          Supplier<Long> series =
              () ->
                  node.mounts()
                      .a()
                      .metrics
                      .render()
                      .lines()
                      .filter(line -> line.startsWith("larder_claim_"))
                      .count();
          for (int round = 0; round < 2; round++) {
            String namespace = "team" + round;
            node.serve(
                IntStream.range(0, ClaimList.MAX_CLAIMS)
                    .mapToObj(at -> new Claim(namespace, "c" + at, 0))
                    .toArray(Claim[]::new));
          }
          node.start(7, VISION).put(ROOT, "a", "1");
          node.start(8, new Claim("team1", "c0", 0)).put(ROOT, "b", "22");
          assertThat(series.get()).isEqualTo(7 * (ClaimList.MAX_CLAIMS + 1));

          node.serve();
          node.mounts().advance(4 * 60_000);
          assertThat(node.counts(Metric.CLAIM_WRITTEN_BYTES))
              .isEqualTo(Map.of("/other", 1, "team1/c0", 2));
          node.mounts().advance(2 * 60_000);
          assertThat(series.get()).isEqualTo(7);
        });
  }

  @Test
  void aQuotaIsReportedOnceForItsClaimEvenIfOnlyAnUploadMeetsItWhileThePluginIsAway() {
    simulate(
        node -> {
          node.serve(VISION, SPEECH);
          FakeFile file = node.start(7, SPEECH).create(ROOT, "a", FakeFile.O_WRONLY);
          file.write(0, new byte[100]);
          node.refuse(Network.Kind.COMMIT, 77);
          node.plugin().isConnected = false;
          assertThat(logOf(WriteFailures.class, () -> node.mounts().advance(3000)))
              .singleElement()
              .asString()
              .contains(" (claim speech/data, pod speech/job) were not stored");
          node.plugin().isConnected = true;
          node.mounts().advance(1000);
          assertThat(node.plugin().reports).containsExactly(report(SPEECH, 77));

          assertThatThrownBy(file::flush).isInstanceOf(FuseError.class);
          node.refuse(Network.Kind.CHANGE, 77);
          for (int attempt = 0; attempt < 3; attempt++) {
            assertThatThrownBy(() -> node.start(8, VISION).makeDirectory(ROOT, "d"))
                .isInstanceOf(FuseError.class);
            node.mounts().advance(1000);
          }
          assertThat(node.plugin().reports).containsExactly(report(SPEECH, 77), report(VISION, 77));
        });
  }

  @Test
  void theLogNamesTheClaimAndThePodOfASlowOrFailedRequest() {
    simulate(
        node -> {
          node.serve(VISION, SPEECH);
          long file = node.put(ROOT, "a", 100);
          node.mounts().a().faults.unavailable.add(Network.Kind.DOWNLOAD);
          Runnable failingRead =
              () -> {
                assertThatThrownBy(() -> read(node.start(7, VISION), file))
                    .isInstanceOf(FuseError.class);
              };
          String caller = " (claim vision/data, pod vision/job)";

          assertThat(logOf(SlowRequestLog.class, failingRead))
              .anyMatch(
                  line ->
                      line.startsWith("slow read of inode " + file + " for process 7" + caller));
          assertThat(logOf(FuseServer.class, failingRead))
              .anyMatch(line -> line.startsWith("EIO for inode " + file + caller + ": "));
        },
        "slow-request=1s");
  }
}
