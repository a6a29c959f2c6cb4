package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.DataSet;
import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.FaultProxy;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.S3Server;
import io.larder.testkit.TestVolume;
import java.time.Duration;
import java.util.Optional;
import java.util.function.Consumer;
import java.util.function.ToLongFunction;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests {@code profile=training} on a read-only mount: the kernel caches names and pages for a long
 * time, and changes still show.
 */
@Tag("slow")
class WatchTest {
  /**
   * Far less than the kernel's entry and attribute timeouts of an hour, so a change that shows in
   * this time proves that the kernel was notified. {@code ConsistencyPromisesTest} checks the
   * promised 2 s on a simulated clock.
   */
  private static final Duration TIMEOUT = Duration.ofSeconds(20);

  private static final String MAKE =
      "mkdir d; for name in grown same moved gone replaced closed kept; do echo old >d/$name; done;"
          + " echo old >top";
  private static final String CHANGE =
"""
echo more >>d/grown
touch -r d/same time; echo new | dd of=d/same conv=notrunc status=none; touch -r time d/same
mv d/moved d/there
rm d/gone time
echo new >d/next; mv d/next d/replaced
chmod 600 d/closed
echo new >next; mv next top
""";

  /**
   * Prints each file's mode and content. It lists no directory, because a listing would refresh the
   * kernel's cache.
   */
  private static final String DESCRIBE =
      "for name in top d/{grown,same,moved,there,gone,replaced,closed,kept}; do echo $name $(stat"
          + " -c %a $name 2>/dev/null && cat $name); done";

  private static Mount mountWatched(TestVolume volume, Object... flags) {
    Mount mount = Larder.mount(volume, "--read-only", "--profile=training", flags);
    awaitCurrent(mount, 1);
    return mount;
  }

  private static void awaitCurrent(Mount mount, long state) {
    await().atMost(TIMEOUT).until(() -> mount.metric("larder_watch_current") == state);
  }

  /**
   * Reads the files, changes them with JuiceFS, and asserts that the reader sees the changes.
   * {@code around} is given the change to run, so that it can inject a fault before and after.
   */
  private static void assertChangesShow(
      TestVolume volume, Mount reader, Consumer<Runnable> around) {
    try (Mount juicefs = volume.juiceFsWriter()) {
      juicefs.run(MAKE);
      String before = reader.run(DESCRIBE);
      assertThat(reader.run(DESCRIBE)).isEqualTo(before).contains("d/same 644 old");
      around.accept(() -> juicefs.run(CHANGE));
      String after = juicefs.run(DESCRIBE);
      assertThat(after).contains("d/same 644 new", "d/closed 600", "top 644 new");
      await()
          .atMost(TIMEOUT)
          .untilAsserted(() -> assertThat(reader.run(DESCRIBE)).isEqualTo(after));
    }
  }

  @Test
  void changesByJuiceFsBecomeVisible() {
    TestVolume volume = Larder.format();
    try (Mount reader = mountWatched(volume)) {
      assertChangesShow(volume, reader, Runnable::run);
    }
  }

  @Test
  void changesMadeWhileNoServerRanBecomeVisible() {
    TestVolume volume = Larder.format("--trash-days=0");
    try (Mount reader = mountWatched(volume)) {
      assertChangesShow(
          volume,
          reader,
          change -> {
            Command.of("kill", "-STOP", Larder.serverOf(reader).pid()).output();
            change.run();
            Larder.killServer(reader);
          });
    }
  }

  @Tag("long")
  @Test
  void changesMadeWhileTheNotifierDiedBecomeVisible() {
    TestVolume volume = Larder.format();
    try (Mount reader = mountWatched(volume)) {
      ProcessHandle notifier =
          await()
              .until(() -> Larder.serverOf(reader).children().findFirst(), Optional::isPresent)
              .orElseThrow();
      assertChangesShow(
          volume,
          reader,
          change -> {
            Command.of("kill", "-STOP", notifier.pid()).output();
            change.run();
            notifier.destroyForcibly();
          });
    }
  }

  @Tag("long")
  @Test
  void changesMadeWhileRedisWasUnreachableBecomeVisible() {
    TestVolume volume = Larder.format();
    try (var proxy = new FaultProxy(volume.metaUrl());
        Mount reader = mountWatched(volume.withMetaUrl(proxy.url()))) {
      assertChangesShow(
          volume,
          reader,
          change -> {
            proxy.setRule(
                sent ->
                    sent.contains("PING") || sent.contains("TRACKING")
                        ? FaultProxy.Action.HOLD
                        : FaultProxy.Action.PASS);
            awaitCurrent(reader, 0);
            proxy.cutAll();
            change.run();
          });
      proxy.setRule(_ -> FaultProxy.Action.PASS);
      awaitCurrent(reader, 1);
    }
  }

  @Tag("long")
  @Test
  void changesBecomeVisibleEvenIfRedisForbidsClientTracking() {
    try (var redis = new RedisServer()) {
      TestVolume volume = TestVolume.unformatted(redis, S3Server.shared()).format();
      RedisServer.call(volume.metaUrl(), "ACL", "SETUSER", "default", "-client|tracking");
      try (Mount reader = Larder.mount(volume, "--read-only", "--profile=training")) {
        reader.daemon().untilLogged("does not report changes");
        assertChangesShow(volume, reader, Runnable::run);
      }
    }
  }

  /**
   * This test needs a quiet machine, because a server that stalls for 1.4 s correctly invalidates
   * all that the kernel has cached.
   */
  @Test
  @Tag("long")
  void aLaterEpochSendsNoRequestsToTheServerEvenWhileAnotherVolumeChanges() {
    TestVolume volume = Larder.format();
    String make = "for i in {1..200}; do echo $i >$i; done";
    try (Mount writer = Larder.mount(volume)) {
      writer.run(make);
    }
    try (Mount reader = mountWatched(volume, "--attr-cache=0", "--entry-cache=0");
        Mount neighbour = Larder.mount(Larder.format())) {

      String first = reader.run("cat {1..200}");
      neighbour.run(make);
      ToLongFunction<String> requests =
          kind -> reader.metric("larder_fuse_requests_total{operation=\"" + kind);
      long before = requests.applyAsLong("lookup") + requests.applyAsLong("read");
      assertThat(reader.run("cat {1..200}")).isEqualTo(first).endsWith("199\n200");
      assertThat(requests.applyAsLong("lookup") + requests.applyAsLong("read") - before)
          .as("only those of .stats")
          .isLessThan(20);
      assertThat(reader.metric("larder_watch_recalls_total")).isZero();
    }
  }

  @Tag("long")
  @Test
  void aWholeDataSetIsReadAndWarmed() {
    DataSet data = DataSet.write(Larder.format(), 60, 1);
    try (Mount reader = mountWatched(data.volume(), "--enable-xattr")) {
      assertThat(Larder.command("warmup", DataSet.in(reader.root()).resolve("small")).output())
          .endsWith("in 60 files.");
      assertThat(DataSet.checksumsOf(reader.root())).isEqualTo(data.checksums());
      assertThat(DataSet.listingOf(reader.root())).isEqualTo(data.listing());
    }
  }
}
