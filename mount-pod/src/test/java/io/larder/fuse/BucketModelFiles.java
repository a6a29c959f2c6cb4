package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.fail;

import io.larder.backend.bucket.SimulatedBucketRuntime;
import io.larder.os.Errno;
import io.larder.vfs.model.FileType;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Set;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.BooleanSupplier;
import java.util.function.Consumer;
import java.util.function.Predicate;
import java.util.random.RandomGenerator;

/** Random calls on the open files of a {@link BucketModel}. Each handle is a process of its own. */
final class BucketModelFiles {
  private static final int PART_BYTES = SimulatedBucketRuntime.PART_BYTES;
  private static final int MAX_FILE_BYTES = 12 * PART_BYTES;
  private static final int MAX_HANDLES = 7;

  record Handle(BucketNode node, FakeFile file) {}

  /** How many files were spoiled. */
  int spoiled;

  private final BucketModel model;
  private final RandomGenerator random;

  /** The handles on which no call is running. */
  private final List<Handle> idle = new ArrayList<>();

  BucketModelFiles(BucketModel model) {
    this.model = model;
    this.random = model.random;
  }

  boolean hasRoom() {
    return idle.size() < MAX_HANDLES;
  }

  int writeFlags() {
    return (random.nextBoolean() ? FakeFile.O_WRONLY : FakeFile.O_RDWR)
        | (random.nextInt(5) == 0 ? FakeFile.O_APPEND : 0)
        | (random.nextInt(20) == 0 ? FakeFile.O_DSYNC : 0);
  }

  void add(BucketNode node, FakeFile file) {
    idle.add(new Handle(node, file));
  }

  /** Runs the action with the lock of some file that has a name. */
  private void onSomeFile(Consumer<BucketNode> action) {
    model
        .pick(model.root.tree().filter(node -> node.type == FileType.FILE))
        .ifPresent(node -> BucketModel.ifUnlocked(() -> action.accept(node), node));
  }

  private void onSomeHandle(Predicate<FakeFile> filter, Consumer<Handle> action) {
    model
        .pick(idle.stream().filter(handle -> filter.test(handle.file())))
        .ifPresent(
            handle -> {
              idle.remove(handle);
              action.accept(handle);
              idle.add(handle);
            });
  }

  /** Runs the action with the lock of some handle that can write. */
  void onSomeWriter(Consumer<Handle> action) {
    onSomeHandle(
        FakeFile::writes,
        handle -> BucketModel.ifUnlocked(() -> action.accept(handle), handle.node()));
  }

  void open() {
    if (hasRoom()) {
      onSomeFile(this::open);
    }
  }

  private void open(BucketNode node) {
    int flags = random.nextInt(3) == 0 ? FakeFile.O_RDONLY : writeFlags();
    node.writeHandles += flags == FakeFile.O_RDONLY ? 0 : 1;
    var file = new AtomicReference<FakeFile>();
    int errno =
        model.call(
            "open " + node + " with " + flags,
            () -> file.set(model.kernel.open(node.inode, flags)));
    assertThat(errno).as("the errno of opening %s", node).isZero();
    if (flags != FakeFile.O_RDONLY && random.nextInt(3) == 0) {
      node.isSequential = random.nextBoolean();
      truncateByPath(node, 0);
    }
    add(node, file.get());
  }

  /** Makes a call that spoils the file if it fails, and returns whether it has succeeded. */
  private boolean attempt(BucketNode node, String what, Runnable call) {
    int errno = model.call(what + " " + node, call);
    if (errno == 0) {
      assertThat(node.isSpoiled)
          .as("whether %s was spoiled before '%s' succeeded", node, what)
          .isFalse();
    } else {
      requireExcused(node, what, errno);
      spoil(node);
    }
    return errno == 0;
  }

  private void requireExcused(BucketNode node, String what, int errno) {
    if (errno == Errno.EEXIST && node.isLeaving && model.areNamesUnknown) {
      return; // A rename has failed, but has made its copy first.
    }
    // A deleted file that did not fit in the scratch space is stale, and so is a spoiled one.
    if (!model.mayFail(node) || !Set.of(Errno.EIO, Errno.ENOSPC, Errno.ESTALE).contains(errno)) {
      fail("'%s' of %s has failed with errno %d", what, node, errno);
    }
  }

  /** The name now leads to the file's object, if it has one, under another inode. */
  private void spoil(BucketNode node) {
    spoiled += node.isSpoiled ? 0 : 1;
    node.isSpoiled = true;
    BucketNode directory = node.parent;
    if (directory == null || model.areNamesUnknown) {
      return;
    }
    String key = node.key();
    node.unlink();
    if (node.stored != null) {
      model.adopt(key);
    }
    model.lookUp(directory, node.name);
    assertThat(directory.children.values()).noneMatch(other -> other.inode == node.inode);
  }

  private boolean change(BucketNode node, byte[] result, String what, Runnable call) {
    node.beginChange(result);
    boolean hasSucceeded = attempt(node, what, call);
    node.endChange(model.tick());
    return hasSucceeded;
  }

  /**
   * Returns a position up to the limit. It is often at the edge of a part or of a scratch block.
   */
  private int position(int limit) {
    int any = random.nextInt(limit + 1);
    return switch (random.nextInt(6)) {
      case 0 -> any - any % PART_BYTES;
      case 1 -> any - any % (PART_BYTES / 4);
      default -> any;
    };
  }

  private int length(int offset) {
    return switch (random.nextInt(4)) {
      case 0 -> 1 + random.nextInt(100);
      case 1 -> PART_BYTES - offset % PART_BYTES;
      case 2 -> 1 + random.nextInt(PART_BYTES);
      default -> 1 + random.nextInt(4 * PART_BYTES);
    };
  }

  void write(Handle handle) {
    BucketNode node = handle.node();
    int end = node.content().length;
    if (end > MAX_FILE_BYTES) {
      truncate(handle);
      return;
    }
    boolean isAtEnd = handle.file().appends() || node.isSequential || random.nextBoolean();
    int offset = isAtEnd ? end : position(end + (random.nextInt(4) == 0 ? 3 * PART_BYTES : 0));
    write(handle, offset);
  }

  private void write(Handle handle, int offset) {
    BucketNode node = handle.node();
    byte[] data = new byte[length(offset)];
    random.nextBytes(data);
    byte[] result =
        Arrays.copyOf(node.content(), Math.max(node.content().length, offset + data.length));
    System.arraycopy(data, 0, result, offset, data.length);
    node.writers.add(handle.file());
    BooleanSupplier write =
        () ->
            change(
                node,
                result,
                "write " + data.length + " at " + offset,
                () -> handle.file().write(offset, data));
    if ((handle.file().flags & FakeFile.O_DSYNC) == 0) {
      var _ = write.getAsBoolean();
      return;
    }
    model.publishing(
        node,
        _ -> {
          if (write.getAsBoolean()) {
            model.requirePublished(node, model.tick(), "a synchronous write");
          }
        });
  }

  /** Sets the length first and then writes in order, as safetensors does. */
  void writeIntoLength(Handle handle) {
    BucketNode node = handle.node();
    int offset = node.content().length;
    if (offset < MAX_FILE_BYTES && !handle.file().appends()) {
      truncate(handle, offset + length(offset));
      write(handle, offset);
    }
  }

  private int newLength(BucketNode node) {
    int end = node.content().length;
    return node.isSequential || random.nextInt(5) == 0
        ? 0
        : position(Math.min(MAX_FILE_BYTES, end + 2 * PART_BYTES));
  }

  void truncate(Handle handle) {
    truncate(handle, newLength(handle.node()));
  }

  private void truncate(Handle handle, int length) {
    BucketNode node = handle.node();
    if (length == 0) {
      node.writers.clear();
    } else if (length != node.content().length) {
      node.writers.add(handle.file());
    }
    var _ =
        change(
            node,
            Arrays.copyOf(node.content(), length),
            "ftruncate to " + length,
            () -> handle.file().truncate(length));
  }

  void truncateByPath() {
    onSomeFile(
        node ->
            model.publishing(
                node,
                _ -> {
                  truncateByPath(node, newLength(node));
                  checkIfClosed(node, "truncate");
                }));
  }

  private void truncateByPath(BucketNode node, int length) {
    if (length == 0) {
      node.writers.clear();
    }
    var _ =
        change(
            node,
            Arrays.copyOf(node.content(), length),
            "truncate to " + length,
            () -> model.kernel.truncate(node.inode, length));
  }

  void allocate(Handle handle) {
    BucketNode node = handle.node();
    int end = node.content().length;
    int offset = position(end);
    int length = length(offset);
    if (node.isSequential || end > MAX_FILE_BYTES) {
      return;
    } else if (random.nextBoolean()) {
      byte[] result = Arrays.copyOf(node.content(), Math.max(end, offset + length));
      var _ =
          change(
              node,
              result,
              "allocate " + length + " at " + offset,
              () -> handle.file().allocate(offset, length));
      return;
    }
    byte[] result = node.content().clone();
    Arrays.fill(result, offset, Math.min(end, offset + length), (byte) 0);
    var _ =
        change(
            node,
            result,
            "punch " + length + " at " + offset,
            () -> handle.file().punchHole(offset, length));
  }

  /** A writer's reads bypass the page cache, and only those run beside changes. */
  void read() {
    onSomeHandle(
        FakeFile::reads,
        handle -> {
          if (handle.file().writes()) {
            read(handle);
          } else if (!handle.node().isSpoiled) {
            BucketModel.ifUnlocked(() -> read(handle), handle.node());
          }
        });
  }

  private void read(Handle handle) {
    BucketNode node = handle.node();
    int offset = position(node.content().length);
    int length = 1 + random.nextInt(6 * PART_BYTES);
    String what = "read " + length + " at " + offset;
    long since = model.tick();
    Runnable read =
        () -> {
          byte[] bytes = handle.file().read(offset, length);
          // A reader can see that a failed upload has dropped the last writes.
          int wanted = node.isDoomed && !handle.file().writes() ? bytes.length : length;
          if (!node.had(since, offset, wanted, bytes)) {
            byte[] now = node.content();
            fail(
                "'%s' of %s gave %s",
                what,
                node,
                BucketModel.difference(
                    Arrays.copyOfRange(
                        now, Math.min(now.length, offset), Math.min(now.length, offset + length)),
                    bytes));
          }
        };
    if (handle.file().writes()) {
      var _ = attempt(node, what, read);
      return;
    }
    int errno = model.call(what + " as a reader of " + node, read);
    if (errno != 0) {
      requireExcused(node, what, errno);
    }
  }

  void sync(Handle handle) {
    BucketNode node = handle.node();
    model.publishing(
        node,
        since -> {
          if (attempt(node, "fsync", handle.file()::sync)) {
            model.requirePublished(node, since, "fsync");
            node.isDoomed &= node.parent == null;
          }
        });
  }

  /** It must not publish what another process is writing. */
  void closeInChild(Handle handle) {
    if (!handle.node().writers.isEmpty()) {
      var _ = attempt(handle.node(), "close in a child", handle.file()::flushInChild);
    }
  }

  void close() {
    model.pick(idle.stream()).ifPresent(this::close);
  }

  void closeAll() {
    List.copyOf(idle).forEach(this::close);
  }

  private void close(Handle handle) {
    idle.remove(handle);
    BucketNode node = handle.node();
    if (!handle.file().writes()) {
      assertThat(model.call("close a reader of " + node, handle.file()::close)).isZero();
      return;
    }
    model.publishing(
        node,
        since -> {
          boolean hasWritten = node.writers.contains(handle.file());
          if (attempt(node, "close", handle.file()::flush)
              && hasWritten
              && node.contentsSince(since).stream().allMatch(bytes -> bytes.length > 0)) {
            model.requirePublished(node, since, "its writer's close");
          }
          assertThat(model.call("release " + node, handle.file()::release)).isZero();
          node.writeHandles--;
          if (!node.isLocked) {
            checkIfClosed(node, "its last close");
          }
        });
  }

  /** Checks that a file which nobody can write to is published, or else has failed silently. */
  private void checkIfClosed(BucketNode node, String after) {
    if (node.writeHandles > 0) {
      return;
    }
    boolean mayHaveFailed =
        model.mayFail(node)
            && (model.areNamesUnknown
                || node.parent == null
                || model
                    .kernel
                    .lookup(node.parent.inode, node.name)
                    .filter(now -> now.inode() == node.inode)
                    .isEmpty());
    if (mayHaveFailed) {
      spoil(node);
    } else {
      model.requirePublished(node, model.tick(), after);
    }
  }
}
