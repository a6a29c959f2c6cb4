package io.larder.fuse;

import static io.larder.fuse.FakeFile.O_APPEND;
import static io.larder.fuse.FakeFile.O_RDONLY;
import static io.larder.fuse.FakeFile.O_RDWR;
import static io.larder.fuse.FakeFile.O_TRUNC;
import static io.larder.fuse.FakeFile.O_WRONLY;
import static io.larder.fuse.FakeKernel.ROOT;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.MemoryVolume;
import io.larder.backend.memory.Network;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.os.Errno;
import io.larder.simulation.Simulator;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.RenameMode;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Short programs, each run once for every crash point that it passes. */
@ExtendWith(QuietLog.class)
class CrashPointTest {
  /** The volume has the file {@code old}, with the content {@code old}. */
  private record Run(Simulator simulator, MemoryVolume volume, FakeKernel kernel, long old) {
    String stored(long inode) {
      return new String(volume.contentOf(inode), UTF_8);
    }
  }

  private static void atEveryCrashPoint(Consumer<Run> program) {
    var hasCrashed = new AtomicBoolean();
    int points = 0;
    do {
      int point = points++;
      try {
        Simulator.run(1, simulator -> hasCrashed.set(run(simulator, point, program)));
      } catch (AssertionError e) {
        throw new AssertionError("with a crash at point " + point, e);
      }
    } while (hasCrashed.get());
    assertThat(points).as("crash points").isGreaterThan(10);
  }

  private static boolean run(Simulator simulator, int point, Consumer<Run> program) {
    var volume = new MemoryVolume(simulator.test()::now, SimulatedMount.BLOCK_BYTES);
    try (var mount = new SimulatedMount(simulator, volume, null)) {
      long old = mount.kernel.put(ROOT, "old", "old");
      mount.crashOnceAfter(point);
      program.accept(new Run(simulator, volume, mount.kernel, old));
      return mount.crashes > 0;
    }
  }

  @Test
  void anAppendIsMadeOnce() {
    atEveryCrashPoint(
        run -> {
          FakeFile file = run.kernel().open(run.old(), O_WRONLY | O_APPEND);
          file.write(0, "+1".getBytes(UTF_8));
          file.write(0, "+2".getBytes(UTF_8));
          file.close();
          assertThat(run.stored(run.old())).isEqualTo("old+1+2");
        });
  }

  @Test
  void aCreateThatFindsAFileTruncatesItAndOpensIt() {
    atEveryCrashPoint(
        run -> {
          FakeFile file = run.kernel().create(ROOT, "old", O_RDWR | O_TRUNC);
          assertThat(file.inode).isEqualTo(run.old());
          assertThat(file.readAll()).isEmpty();
          assertThat(run.stored(run.old())).isEmpty();
        });
  }

  @Test
  void anExchangeIsMadeOnce() {
    atEveryCrashPoint(
        run -> {
          long directory = run.kernel().makeDirectory(ROOT, "new").inode();
          run.kernel().rename(ROOT, "old", ROOT, "new", RenameMode.EXCHANGE);
          assertThat(run.kernel().resolve(ROOT, "old")).contains(directory);
        });
  }

  @Test
  void anUnlinkedFileLastsUntilItsLastCloseAndNoLonger() {
    atEveryCrashPoint(
        run -> {
          FakeFile file = run.kernel().open(run.old(), O_RDONLY);
          run.kernel().remove(ROOT, "old", false);
          run.simulator().advance(Duration.ofSeconds(5));
          assertThat(file.readAll()).asString(UTF_8).isEqualTo("old");
          file.close();
          run.simulator().advance(Duration.ofSeconds(5));
          assertThat(run.volume().inodes()).extracting(Attributes::inode).containsExactly(ROOT);
        });
  }

  /** The second server is still busy with another file's inherited writes when it is killed. */
  @Test
  void aFailureThatWasReportedDoesNotReachLaterHandlesAfterATakeOver() {
    Simulator.run(
        1,
        simulator -> {
          var volume = new MemoryVolume(simulator.test()::now, SimulatedMount.BLOCK_BYTES);
          try (var mount = new SimulatedMount(simulator, volume, null)) {
            FakeFile slow = mount.kernel.create(ROOT, "slow", O_WRONLY);
            FakeFile failed = mount.kernel.create(ROOT, "failed", O_WRONLY);
            slow.write(0, new byte[10]);
            failed.write(0, new byte[10]);
            mount.faults.whenSent =
                (kind, inode) -> {
                  if (kind == Network.Kind.UPLOAD && inode == slow.inode) {
                    new Semaphore(0).acquireUninterruptibly();
                  } else if (kind == Network.Kind.UPLOAD) {
                    throw new LarderException(Reason.STORE_DENIED, "the bucket refuses the upload");
                  }
                };
            mount.endServer(false);
            assertThat(FuseError.of(failed::flush)).isEqualTo(Errno.EIO);
            failed.release();
            FakeFile later = mount.kernel.open(failed.inode, O_WRONLY);
            simulator.advance(Duration.ofMillis(100));

            mount.faults.whenSent = (_, _) -> {};
            mount.endServer(false);
            later.write(0, "new".getBytes(UTF_8));
            later.close();
            assertThat(volume.contentOf(later.inode)).asString(UTF_8).isEqualTo("new");
          }
        });
  }
}
