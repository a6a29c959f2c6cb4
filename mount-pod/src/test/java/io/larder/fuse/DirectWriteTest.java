package io.larder.fuse;

import static io.larder.fuse.FakeFile.O_APPEND;
import static io.larder.fuse.FakeFile.O_DSYNC;
import static io.larder.fuse.FakeFile.O_WRONLY;
import static io.larder.fuse.FakeKernel.ROOT;
import static io.larder.fuse.TwoMounts.simulate;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.Network.Kind;
import java.io.ByteArrayOutputStream;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** Writes that the kernel splits into requests which run at once. */
@ExtendWith(QuietLog.class)
class DirectWriteTest {
  private static final int PIECE_BYTES = 4096;

  @Test
  void piecesOfAnAppendStayInOrderThroughSlowThreadsCrashesAndOthersAppends() {
    simulate(
        20,
        mounts -> {
          FakeKernel kernel = mounts.a().kernel;
          FakeFile file = kernel.create(ROOT, "log", O_WRONLY | O_APPEND);
          var model = new ByteArrayOutputStream();
          kernel.connection.maxReadLag =
              Duration.ofMillis(mounts.simulator().random().nextInt(300));
          for (int round = 0; round < 4; round++) {
            // By exactly one piece, so that the second piece seems to be at the end.
            byte[] foreign = mounts.randomBytes(PIECE_BYTES);
            FakeFile other = mounts.b().kernel.open(file.inode, O_WRONLY | O_APPEND);
            other.write(0, foreign);
            other.close();
            model.writeBytes(foreign);
            mounts.advance(1100);

            if (round == 2) {
              // A kill within a read is the kernel's to undo, and this kernel does not.
              kernel.connection.maxReadLag = Duration.ZERO;
              mounts.advance(300);
              mounts.a().crashOnceAfter(mounts.simulator().random().nextInt(200));
            }
            byte[] own = mounts.randomBytes(12 * PIECE_BYTES + 5);
            file.submit(0, own, PIECE_BYTES).join();
            file.sync();
            model.writeBytes(own);
            assertThat(mounts.volume().contentOf(file.inode)).isEqualTo(model.toByteArray());
          }
        });
  }

  @Test
  void aRequestThatNeverArrivesDelaysOneWriteOnly() {
    simulate(
        1,
        mounts -> {
          FakeFile file = mounts.a().kernel.create(ROOT, "log", O_WRONLY | O_APPEND);
          mounts.a().kernel.connection.skipRequest();
          file.submit(0, new byte[3 * PIECE_BYTES], PIECE_BYTES).join();
          CompletableFuture<Void> next = file.submit(0, new byte[3 * PIECE_BYTES], PIECE_BYTES);
          mounts.advance(10);
          assertThat(next).isCompleted();
        });
  }

  @Test
  void aSynchronousWriteIsStoredWhenItCompletes() {
    simulate(
        10,
        mounts -> {
          long inode = mounts.a().kernel.put(ROOT, "data", "x".repeat(4 * PIECE_BYTES));
          byte[] bytes = mounts.randomBytes(4 * PIECE_BYTES);
          mounts.a().kernel.open(inode, O_WRONLY | O_DSYNC).submit(0, bytes, PIECE_BYTES).join();
          assertThat(mounts.volume().contentOf(inode)).isEqualTo(bytes);
        });
  }

  @Test
  void piecesThatWaitOutAnOutageOutlastTheServerAndStayInOrder() {
    simulate(
        5,
        mounts -> {
          FakeFile file = mounts.a().kernel.create(ROOT, "log", O_WRONLY | O_APPEND);
          mounts.a().faults.unavailable.add(Kind.UPLOAD);
          byte[] bytes = mounts.randomBytes(100 * SimulatedMount.BLOCK_BYTES);
          CompletableFuture<Void> written = file.submit(0, bytes, SimulatedMount.BLOCK_BYTES);
          mounts.advance(2000);
          assertThat(written).isNotDone();
          assertThat(mounts.a().kernel.lookup(ROOT, "log")).isPresent();

          mounts.a().endServer(false);
          mounts.advance(2000);
          mounts.a().faults.unavailable.clear();
          written.join();
          file.sync();
          assertThat(mounts.volume().contentOf(file.inode)).isEqualTo(bytes);
        });
  }
}
