package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.io.InputStream;
import java.io.RandomAccessFile;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.Iterator;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Supplier;
import java.util.stream.Stream;
import org.junit.jupiter.api.BeforeAll;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/** Tests how a mount's supervisor and server start, restart and end. */
@Tag("long")
class SupervisorTest {
  private static final String LOOKUPS = "larder_fuse_requests_total{operation=\"lookup\"}";

  private static DataSet data;

  @BeforeAll
  static void write() {
    data = DataSet.write(TestVolume.unformatted().format(), 1500, 1);
  }

  @Test
  void readersAreUnaffectedByServerKills() throws IOException {
    try (Mount mount = Larder.mount(data.volume(), "--cache-size=0");
        DirectoryStream<Path> listing =
            Files.newDirectoryStream(DataSet.in(mount.root()).resolve("small"));
        InputStream file = Files.newInputStream(DataSet.in(mount.root()).resolve("large/0"))) {
      Iterator<Path> entries = listing.iterator();
      var names = new ArrayList<>(List.of(entries.next()));
      var killing = new AtomicBoolean(true);
      var reader =
          CompletableFuture.runAsync(
              () -> {
                while (killing.get()) {
                  assertThat(DataSet.checksumsOf(mount.root())).isEqualTo(data.checksums());
                  Command.script(
                          "find \"$1\" -size +1M -exec dd if={} iflag=nocache count=0 status=none"
                              + " ';'",
                          mount.root())
                      .output();
                }
              },
              Thread::startVirtualThread);

      for (int kill = 0; kill < 3; kill++) {
        await()
            .pollInterval(Duration.ofMillis(10))
            .until(() -> mount.metric("larder_store_requests_total") > 0);
        Larder.killServer(mount);
      }

      killing.set(false);
      reader.join();
      entries.forEachRemaining(names::add);
      assertThat(names).hasSize(1500).doesNotHaveDuplicates();
      assertThat(Arrays.equals(file.readAllBytes(), SeededBytes.bytes(0, 70 << 20))).isTrue();
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(3);
    }
  }

  @Test
  void aRequestInFlightCompletesAfterAServerKillAndARedisRestart() throws IOException {
    try (var redis = new RedisServer()) {
      TestVolume volume = TestVolume.unformatted(redis, S3Server.shared()).format();
      try (Mount writer = volume.juiceFsWriter()) {
        Files.writeString(writer.resolve("file"), "content");
      }
      try (Mount mount = Larder.mount(volume, "--attr-cache=1h", "--entry-cache=1h");
          var stats = new RandomAccessFile(mount.resolve(".stats").toFile(), "r")) {
        long lookups = mount.metric(LOOKUPS);
        var reader = new CompletableFuture<String>();
        redis.whileStopped(
            () -> {
              startAndAwaitLookup(
                  mount, lookups, reader, () -> Command.of("cat", mount.resolve("file")).output());
              Larder.killServer(mount);
              mount.daemon().untilLogged("degraded: cannot reach Redis");
              assertThat(reader).isNotDone();
            });
        assertThat(reader.join()).isEqualTo("content");
        assertThat(mount.daemon().log()).doesNotContain("did not start");
        assertThat(stats.readLine()).startsWith("# HELP larder_");

        // This time the server keeps running, and loses only its connections and the scripts that
        // it had loaded into Redis.
        long laterLookups = mount.metric(LOOKUPS);
        var absent = new CompletableFuture<String>();
        redis.whileStopped(
            () -> {
              startAndAwaitLookup(
                  mount,
                  laterLookups,
                  absent,
                  () -> Command.of("cat", mount.resolve("absent")).run().err());
            });
        assertThat(absent.join()).contains("No such file");
      }
    }
  }

  @Test
  void aBackgroundMountAtARelativePathEndsWithUmount() throws IOException {
    Path here = Files.createDirectory(Machine.scratch("work").resolve("with a space"));
    Larder.command(
            "mount",
            "-d",
            "--log=log",
            "--cache-dir=cache",
            "--free-space-ratio=0",
            data.volume().metaUrl(),
            "io")
        .in(here)
        .output();
    try {
      List<ProcessHandle> supervisors =
          ProcessHandle.allProcesses()
              .filter(
                  process ->
                      process
                          .info()
                          .commandLine()
                          .orElse("")
                          .endsWith("supervise " + here.resolve("io")))
              .toList();
      assertThat(supervisors).hasSize(1);
      List<ProcessHandle> processes =
          Stream.concat(supervisors.stream(), supervisors.getFirst().children()).toList();
      assertThat(processes)
          .hasSize(2)
          .noneMatch(process -> process.info().commandLine().orElseThrow().contains("MARKER"));

      try (InputStream file =
          Files.newInputStream(DataSet.in(here.resolve("io")).resolve("small/0"))) {
        assertThat(file.readAllBytes()).isEqualTo(SeededBytes.bytes(0, 1));
        assertThat(Larder.command("umount", "io").in(here).run().err()).contains("is in use");
      }
      assertThat(
              Larder.command("mount", "--fuse=jnr", data.volume().metaUrl(), "io")
                  .in(here)
                  .run()
                  .err())
          .contains("is a Larder mount already");
      Larder.command("umount", "io/").in(here).output();

      assertThat(Machine.isMountPoint(here.resolve("io"))).isFalse();
      await()
          .until(
              () -> processes.stream().allMatch(process -> process.info().commandLine().isEmpty()));
      assertThat(here.resolve("cache")).isNotEmptyDirectory();
      assertThat(Files.readString(here.resolve("log")))
          .contains("is ready")
          .doesNotContain("MARKER", "Exception");
    } finally {
      Larder.command("umount", "--force", "io").in(here).run();
    }
  }

  @Test
  void sigtermUnmountsAndEndsTheServer() {
    try (Mount mount = Larder.mount(data.volume())) {
      ProcessHandle server = Larder.serverOf(mount);
      mount.daemon().signal("TERM");

      assertThat(mount.daemon().awaitExit()).isZero();
      assertThat(Machine.isMountPoint(mount.root())).isFalse();
      assertThat(server.isAlive()).isFalse();
    }
  }

  /** Runs the call in the background, and waits until its lookup has reached the server. */
  private static void startAndAwaitLookup(
      Mount mount, long lookupsBefore, CompletableFuture<String> result, Supplier<String> call) {
    var _ = result.completeAsync(call, Thread::startVirtualThread);
    await().until(() -> mount.metric(LOOKUPS) > lookupsBefore);
  }
}
