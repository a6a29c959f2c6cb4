package io.larder.e2e.recovery;

import static io.larder.testkit.Await.await;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.testkit.Command;
import io.larder.testkit.Daemon;
import io.larder.testkit.Machine;
import io.larder.testkit.Mount;
import io.larder.testkit.RedisServer;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.api.Test;

/**
 * Tests that running {@code larder mount} on a live mount takes it over, and which changes it
 * refuses.
 */
@Tag("long")
class UpgradeTest {
  private static final TestVolume VOLUME = Larder.format("--trash-days=0");

  private static String refusal(Mount mount, TestVolume volume, Object... flags) {
    Command.Result result =
        Larder.command("mount", "--cache-size=0", flags, volume.metaUrl(), mount.root()).run();
    assertThat(result.exitCode()).isNotZero();
    return result.err();
  }

  private static Daemon writer(Mount mount) {
    String script =
        """
        import fcntl, os, sys, time
        file = open('log', 'w+b', buffering=0)
        fcntl.lockf(file, fcntl.LOCK_EX)
        count = 0
        print('writing', flush=True)
        while not os.path.exists('stop'):
            file.write(b'%d\\n' % count); count += 1; time.sleep(0.002)
        file.close()
        assert open('log').read().split() == [str(i) for i in range(count)]
        os.unlink('stop')
        """;
    return Command.of("python3", "-c", script).in(mount.root()).start().untilLogged("writing");
  }

  private static void assertUndisturbed(Daemon writer, Mount mount) throws IOException {
    assertThat(RedisServer.call(VOLUME.metaUrl(), "KEYS", "lockp*")).isNotEmpty();
    Files.createFile(mount.resolve("stop"));
    assertThat(writer.awaitExit()).as(writer.log()).isZero();
  }

  @Test
  void newOptionsApplyWithoutDisturbingAWriter() throws IOException {
    try (Mount first = Larder.mount(VOLUME)) {
      Daemon writer = writer(first);
      Path cache = Machine.scratch("cache");
      try (Mount second = Larder.mountAt(first.root(), VOLUME, "--cache-dir", cache)) {
        assertThat(first.daemon().awaitExit()).isZero();
        assertThat(cache).isNotEmptyDirectory();
        Larder.killServer(second);

        // Kill the supervisor. The next supervisor must find the orphaned server by itself.
        ProcessHandle orphan = Larder.serverOf(second);
        assertThat(second.metric("larder_fuse_takeovers_total")).isEqualTo(2);
        second.daemon().handle().destroyForcibly();
        second.daemon().awaitExit();
        try (Mount third = Larder.mountAt(first.root(), VOLUME)) {
          await().until(() -> orphan.info().commandLine().isEmpty());
          assertUndisturbed(writer, third);
          assertThat(third.metric("larder_fuse_takeovers_total")).isEqualTo(3);
        }
      }
    }
  }

  @Test
  void changingAnImmutableOptionIsRefusedAndTheMountKeepsWorking() throws IOException {
    try (Mount mount = Larder.mount(VOLUME)) {
      Daemon writer = writer(mount);
      assertThat(refusal(mount, VOLUME, "--read-only"))
          .contains("read-only cannot change from false to true on a live mount");
      assertThat(refusal(mount, VOLUME, "--subdir=a"))
          .contains("subdir cannot change from / to /a");
      assertThat(refusal(mount, VOLUME, "--writeback-cache"))
          .contains("writeback-cache cannot change");
      assertThat(refusal(mount, VOLUME, "--memory-limit=512")).contains("memory-limit cannot fall");
      assertThat(refusal(mount, Larder.format())).contains("the volume cannot change");
      assertThat(refusal(mount, VOLUME, "--secret-key=wrong")).contains("refused the access key");
      assertThat(mount.metric("larder_fuse_takeovers_total")).isZero();

      // This take-over fails only after the old server has exited, so the old supervisor starts
      // another server.
      assertThat(
              refusal(
                  mount,
                  VOLUME,
                  "--writeback",
                  "--cache-size=100",
                  "--cache-dir",
                  Machine.scratchInMemory("cache")))
          .contains("is on tmpfs");
      assertUndisturbed(writer, mount);
      assertThat(mount.metric("larder_fuse_takeovers_total")).isEqualTo(1);
    }
  }

  @Test
  void recoveryStateOfAnotherVersionIsRefused() throws IOException {
    try (Mount mount = Larder.mount(VOLUME)) {
      String script =
          "printf '\\x63' | dd of=\"$(find /proc/\"$1\"/fd -lname '*larder-state*')\" conv=notrunc"
              + " status=none";
      Command.script(script, mount.daemon().handle().pid()).output();
      assertThat(refusal(mount, VOLUME)).contains("the mount's state has version 99");
      assertThat(Files.writeString(mount.resolve("still"), "served")).hasContent("served");
    }
  }

  @Test
  void aDeadMountIsReplaced() throws IOException {
    try (Mount dead = Larder.mount(VOLUME)) {
      Files.writeString(dead.resolve("saved"), "content");
      dead.daemon().kill();
      await().until(() -> Command.of("ls", dead.root()).run().err().contains("not connected"));
      try (Mount fresh = Larder.mountAt(dead.root(), VOLUME)) {
        assertThat(fresh.resolve("saved")).hasContent("content");
      }
      assertThat(Machine.isMountPoint(dead.root())).isFalse();
    }
  }
}
