package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.fuse.ModelNode.Handle;
import io.larder.os.Errno;
import io.larder.vfs.model.FileLock;
import io.larder.vfs.model.LockKind;
import java.time.Duration;
import java.util.Arrays;
import java.util.List;
import java.util.concurrent.CompletableFuture;
import java.util.stream.IntStream;

/** One mount's random {@code flock} and {@code fcntl} calls. */
final class ModelLocks {
  /** Ranges lie within this many bytes. The model keeps an flock as a lock on the next byte. */
  static final int BYTES = 3;

  private static final List<FileLock.Type> BY_STRENGTH =
      List.of(FileLock.Type.UNLOCK, FileLock.Type.READ, FileLock.Type.WRITE);

  private record Wanted(int first, int last, int strength) {
    boolean isFlock() {
      return first == BYTES;
    }

    void send(Handle handle, boolean waits) {
      FileLock.Type type = BY_STRENGTH.get(strength);
      if (isFlock()) {
        handle.file.lock(LockKind.FLOCK, new FileLock(type, 0, Long.MAX_VALUE, 1), waits);
      } else {
        handle.file.lock(LockKind.RANGES, new FileLock(type, first, last, 1), waits);
      }
    }

    void note(Handle handle) {
      Arrays.fill(handle.locks, first, last + 1, strength);
    }

    Wanted unlock() {
      return new Wanted(first, last, 0);
    }

    boolean conflictsWith(Handle other) {
      return IntStream.rangeClosed(first, last).anyMatch(at -> other.locks[at] * strength > 1);
    }
  }

  private final Model model;
  private final SimulatedMount mount;
  private final ModelFiles files;

  ModelLocks(Model model, SimulatedMount mount, ModelFiles files) {
    this.model = model;
    this.mount = mount;
    this.files = files;
  }

  void lock(Handle handle) {
    int first = model.random.nextBoolean() ? BYTES : model.random.nextInt(BYTES);
    int last = first == BYTES ? BYTES : model.random.nextInt(first, BYTES);
    var wanted = new Wanted(first, last, model.random.nextInt(3));
    List<Handle> inTheWay =
        handle.node.handles.stream()
            .filter(other -> !other.equals(handle) && wanted.conflictsWith(other))
            .toList();
    model.log(mount, "lock %d: %s, with %d in the way", handle.node.inode, wanted, inTheWay.size());
    if (inTheWay.isEmpty()) {
      wanted.send(handle, model.random.nextBoolean());
    } else if (model.random.nextBoolean()) {
      waitFor(handle, wanted, inTheWay);
    } else {
      assertThat(FuseError.of(() -> wanted.send(handle, false))).isEqualTo(Errno.EAGAIN);
      if (wanted.isFlock()) {
        wanted.unlock().note(handle); // A conversion that fails has given up the old lock.
      }
      return;
    }
    wanted.note(handle);
    if (wanted.strength() == 0) {
      files.checkStored(handle.node);
    } else if (handle.node.isVisibleOn(mount) && handle.file.reads()) {
      handle.isCurrent = true;
      files.read(handle);
    }
  }

  /** The lock must be granted after the last of the others has given way, and not before. */
  private void waitFor(Handle handle, Wanted wanted, List<Handle> inTheWay) {
    CompletableFuture<Void> granted = model.simulator.spawn(() -> wanted.send(handle, true));
    for (Handle other : inTheWay) {
      model.simulator.advance(Duration.ofMillis(model.random.nextInt(100)));
      assertThat(granted).isNotDone();
      wanted.unlock().send(other, false);
      wanted.unlock().note(other);
    }
    granted.join();
  }
}
