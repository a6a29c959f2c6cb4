package io.larder.fuse;

import static io.larder.fuse.FakeKernel.ROOT;
import static io.larder.fuse.TwoMounts.simulate;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import java.time.Duration;
import org.junit.jupiter.api.Test;
import org.junit.jupiter.api.extension.ExtendWith;

/** The child process that invalidates pages, on a mount that is not watched. */
@ExtendWith(QuietLog.class)
class NotifierTest {
  private static final FileLock SHARED = new FileLock(FileLock.Type.READ, 0, Long.MAX_VALUE, 1);

  /** Returns what a handle with cached pages reads under a lock, after another client's change. */
  private static String readUnderLockAfterChangeTo(TwoMounts mounts, String content) {
    long inode = mounts.b().kernel.put(ROOT, "file", "old");
    FakeFile file = mounts.a().kernel.open(inode, FakeFile.O_RDONLY);
    assertThat(file.readAll()).asString(UTF_8).isEqualTo("old");
    mounts.b().kernel.put(ROOT, "file", content);
    mounts.a().kernel.cache.notifications.clear();
    file.lock(LockKind.FLOCK, SHARED, false);
    assertThat(mounts.a().kernel.cache.notifications).contains("pages " + inode);
    String read = new String(file.readAll(), UTF_8);
    file.close();
    return read;
  }

  @Test
  void itRunsOnlyWhileItIsNeeded() {
    simulate(
        2,
        mounts -> {
          FakeConnection connection = mounts.a().kernel.connection;
          assertThat(connection.children).isZero();
          assertThat(readUnderLockAfterChangeTo(mounts, "one")).isEqualTo("one");
          assertThat(readUnderLockAfterChangeTo(mounts, "two")).isEqualTo("two");
          assertThat(connection.children).isOne();

          mounts.simulator().advance(Duration.ofMinutes(11));
          assertThat(connection.children).isZero();
          assertThat(readUnderLockAfterChangeTo(mounts, "six")).isEqualTo("six");
        });
  }

  @Test
  void ifItDiesAnotherInvalidatesThePagesBeforeTheLockIsGranted() {
    simulate(
        2,
        mounts -> {
          mounts.a().kernel.connection.childrenToKill = 1;
          assertThat(readUnderLockAfterChangeTo(mounts, "new")).isEqualTo("new");
        });
  }

  @Test
  void oneThatNeverBecomesReadyIsReplaced() {
    simulate(
        1,
        mounts -> {
          FakeConnection connection = mounts.a().kernel.connection;
          FakeFile file = mounts.a().kernel.create(ROOT, "other", FakeFile.O_RDWR);
          file.write(0, new byte[1]);
          connection.childrenHang = true;
          var locked = mounts.run(() -> file.lock(LockKind.FLOCK, SHARED, false));
          mounts.advance(59_000);
          assertThat(locked).isNotDone();
          mounts.advance(2000);
          assertThat(locked).isCompleted();
          assertThat(connection.children).isZero();

          connection.childrenHang = false;
          assertThat(readUnderLockAfterChangeTo(mounts, "new")).isEqualTo("new");
        });
  }
}
