package io.larder.fuse.recovery;

import static io.larder.fuse.FakeFile.O_RDONLY;
import static io.larder.fuse.FakeKernel.ROOT;
import static io.larder.fuse.TwoMounts.errnoOf;
import static io.larder.fuse.TwoMounts.read;
import static io.larder.fuse.TwoMounts.simulate;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.Network.Kind;
import io.larder.fuse.FakeFile;
import io.larder.fuse.FakeKernel;
import io.larder.fuse.QuietLog;
import io.larder.os.Errno;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

@ExtendWith(QuietLog.class)
class PoisonRequestDetectorTest {
  @Test
  void aRequestThatHasCrashedTwoServersFailsAndThoseBesideItDoNot() {
    simulate(
        10,
        mounts -> {
          FakeKernel kernel = mounts.a().kernel;
          long innocent = mounts.b().kernel.put(ROOT, "innocent", "fine");
          FakeFile waiting = kernel.open(innocent, O_RDONLY);
          long deadly = mounts.b().kernel.put(ROOT, "deadly", "");
          mounts.a().faults.unavailable.add(Kind.DOWNLOAD);
          var read = mounts.start(waiting::readAll);
          mounts.advance(100);
          mounts.a().faults.whenSent =
              (_, inode) -> {
                if (inode == deadly) {
                  mounts.a().faults.unavailable.clear();
                  mounts.a().endServer(true);
                }
              };
          var stat = mounts.start(() -> kernel.stat(deadly));
          mounts.advance(5000);
          assertThat(errnoOf(stat)).isEqualTo(Errno.EIO);
          assertThat(mounts.a().crashes).isEqualTo(2);
          assertThat(read.join()).asString(UTF_8).isEqualTo("fine");
          assertThat(kernel.lookup(ROOT, "innocent")).isPresent();
        });
  }

  @Test
  void killsFromOutsideFailNoRequest() {
    simulate(
        2,
        mounts -> {
          long inode = mounts.b().kernel.put(ROOT, "cold", "fine");
          mounts.a().faults.unavailable.add(Kind.DOWNLOAD);
          var read = mounts.start(() -> read(mounts.a().kernel, inode));
          for (int kill = 0; kill < 8; kill++) {
            mounts.advance(1000);
            mounts.a().endServer(false);
          }
          mounts.a().faults.unavailable.clear();
          assertThat(read.join()).isEqualTo("fine");
        });
  }
}
