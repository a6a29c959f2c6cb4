package io.larder.fuse;

import static io.larder.fuse.FakeFile.O_APPEND;
import static io.larder.fuse.FakeFile.O_EXCL;
import static io.larder.fuse.FakeFile.O_RDONLY;
import static io.larder.fuse.FakeFile.O_RDWR;
import static io.larder.fuse.FakeFile.O_TRUNC;
import static io.larder.fuse.FakeFile.O_WRONLY;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.fuse.ModelNode.Handle;
import io.larder.fuse.recovery.SharedState;
import io.larder.os.Errno;
import io.larder.testkit.SeededBytes;
import java.util.Arrays;
import java.util.List;
import java.util.function.Consumer;
import java.util.function.Predicate;

/** One mount's random calls on the contents of files. */
final class ModelFiles {
  private static final int MAX_FILE_BYTES = 5 * SimulatedMount.BLOCK_BYTES;
  private static final int MAX_HANDLES = 4;
  private static final List<Integer> WRITING =
      List.of(O_RDWR, O_RDWR, O_WRONLY, O_WRONLY | O_APPEND, O_RDWR | O_APPEND);

  private final Model model;
  private final SimulatedMount mount;

  ModelFiles(Model model, SimulatedMount mount) {
    this.model = model;
    this.mount = mount;
  }

  /** Picks an open file, and keeps other calls away from it. */
  void onSomeHandle(Predicate<Handle> wanted, Consumer<Handle> call) {
    model
        .pickHandle(mount, wanted)
        .ifPresent(
            handle ->
                model.exclusively(
                    () -> mayFail(handle.node, () -> call.accept(handle)), handle.node));
  }

  /** Only a file whose upload or commit was made to fail may give an error. It is then closed. */
  private void mayFail(ModelNode node, Runnable call) {
    if (!node.mayHaveLostWrites) {
      noteLoss(node, call);
    }
    if (node.mayHaveLostWrites) {
      closeAll(node);
    } else if (!node.handles.isEmpty()) {
      node.checkPartlyStored(model.volume.contentOf(node.inode));
    }
  }

  private static void noteLoss(ModelNode node, Runnable call) {
    try {
      call.run();
    } catch (FuseError e) {
      if (e.errno != Errno.EIO || !node.mayHaveLostWrites) {
        throw e;
      }
      node.lossWasReported = true;
    }
  }

  /** Closes the file on every mount. Whatever no call has reported as lost must be stored. */
  void closeAll(ModelNode node) {
    model.log(mount, "close all handles of %d", node.inode);
    node.handles.forEach(handle -> noteLoss(node, handle.file::flush));
    if (node.links > 0 || !node.handles.isEmpty()) {
      node.checkStored(model.volume.contentOf(node.inode));
    }
    node.handles.forEach(handle -> handle.file.release());
    node.handles.clear();
    node.mayHaveLostWrites = false;
    node.lossWasReported = false;
  }

  /** After a call that promises to store this mount's writes. */
  void checkStored(ModelNode node) {
    if (node.isWrittenOn(mount) && !node.mayHaveLostWrites) {
      node.checkStored(model.volume.contentOf(node.inode));
    }
  }

  private int pickLength() {
    return 1
        + model.random.nextInt(model.random.nextBoolean() ? 100 : 2 * SimulatedMount.BLOCK_BYTES);
  }

  private int pickOffset(ModelNode node) {
    return model.random.nextInt(Math.min(MAX_FILE_BYTES, node.content.length + 2000));
  }

  /** The name may exist, as it does when another client has won a race to make it. */
  void create(ModelNode directory, String name) {
    ModelNode found = directory.children.get(name);
    int flags =
        model.pick(WRITING).orElseThrow() | model.pick(List.of(0, O_EXCL, O_TRUNC)).orElseThrow();
    model.log(mount, "create %d/%s with %o", directory.inode, name, flags);
    if (found == null) {
      FakeFile file = mount.kernel.create(directory.inode, name, flags);
      directory.children.put(name, model.add(file.inode, false));
      opened(directory.children.get(name), file);
    } else if ((flags & O_EXCL) != 0) {
      assertThat(FuseError.of(() -> mount.kernel.create(directory.inode, name, flags)))
          .isEqualTo(Errno.EEXIST);
    } else if (!found.isDirectory && found.mayBeWrittenOn(mount)) {
      mayFail(
          found,
          () -> {
            if ((flags & O_TRUNC) != 0) {
              found.replace(mount, new byte[0]);
            }
            opened(found, mount.kernel.create(directory.inode, name, flags));
            if ((flags & O_TRUNC) != 0) {
              checkStored(found);
            }
          });
    }
  }

  /** By inode, as when the kernel has the name cached: no look-up brings new attributes first. */
  void open() {
    model
        .pickNode(node -> !node.isDirectory && node.links > 0 && node.handles.size() < MAX_HANDLES)
        .ifPresent(node -> model.exclusively(() -> mayFail(node, () -> open(node)), node));
  }

  private void open(ModelNode node) {
    boolean writes = node.mayBeWrittenOn(mount) && model.random.nextBoolean();
    int flags = writes ? model.pick(WRITING).orElseThrow() : O_RDONLY;
    model.log(mount, "open %d with %o", node.inode, flags);
    Handle handle = opened(node, mount.kernel.open(node.inode, flags));
    if (handle.file.reads() && model.random.nextBoolean()) {
      read(handle);
    }
  }

  private Handle opened(ModelNode node, FakeFile file) {
    assertThat(file.inode).isEqualTo(node.inode);
    var handle = new Handle(node, mount, file);
    handle.isCurrent = node.isVisibleOn(mount);
    node.handles.add(handle);
    return handle;
  }

  /** A handle that is not current reads too, which fills the caches with what is soon outdated. */
  void read(Handle handle) {
    ModelNode node = handle.node;
    int offset = model.random.nextBoolean() ? 0 : model.random.nextInt(node.content.length + 1);
    int length = model.random.nextBoolean() ? SharedState.MAX_WRITE_BYTES : pickLength();
    model.log(
        mount,
        "read %d bytes of %d at %d, current: %s",
        length,
        node.inode,
        offset,
        handle.isCurrent);
    byte[] found = handle.file.read(offset, length);
    if (handle.isCurrent && !node.mayHaveLostWrites) {
      int end = Math.min(node.content.length, offset + length);
      node.assertSame("read", found, Arrays.copyOfRange(node.content, offset, end));
    }
  }

  void write(Handle handle) {
    ModelNode node = handle.node;
    boolean atEnd = handle.file.appends() || model.random.nextBoolean();
    int offset = atEnd ? node.content.length : pickOffset(node);
    if (offset < MAX_FILE_BYTES) {
      byte[] data = SeededBytes.bytes(model.random.nextLong(), pickLength());
      model.log(mount, "write %d bytes to %d at %d", data.length, node.inode, offset);
      node.write(mount, offset, data);
      handle.file.write(offset, data);
    }
  }

  void truncate(Handle handle) {
    int length = pickOffset(handle.node);
    model.log(mount, "truncate %d to %d", handle.node.inode, length);
    handle.node.replace(mount, Arrays.copyOf(handle.node.content, length));
    handle.file.truncate(length);
    checkStored(handle.node);
  }

  void punchHole(Handle handle) {
    ModelNode node = handle.node;
    int offset = model.random.nextInt(node.content.length + 1);
    int length = pickLength();
    model.log(mount, "punch %d bytes out of %d at %d", length, node.inode, offset);
    node.write(mount, offset, new byte[Math.min(length, node.content.length - offset)]);
    handle.file.punchHole(offset, length);
  }

  void copyInto(Handle target) {
    model
        .pickHandle(mount, source -> source.file.reads() && source.isCurrent)
        .ifPresent(
            source ->
                model.exclusively(() -> mayFail(source.node, () -> sync(source)), source.node));
    model
        .pickHandle(
            mount,
            source ->
                source.file.reads()
                    && source.isCurrent
                    && !source.node.isWrittenOn(mount)
                    && !source.node.mayHaveLostWrites)
        .ifPresent(
            source ->
                model.exclusively(
                    () -> noteLoss(target.node, () -> copy(source, target)), source.node));
  }

  private void copy(Handle source, Handle target) {
    int from = model.random.nextInt(source.node.content.length + 1);
    int to = pickOffset(target.node);
    int length = pickLength();
    byte[] data =
        Arrays.copyOfRange(
            source.node.content, from, Math.min(source.node.content.length, from + length));
    model.log(
        mount,
        "copy %d bytes from %d at %d to %d at %d",
        length,
        source.node.inode,
        from,
        target.node.inode,
        to);
    if (data.length > 0) {
      target.node.write(mount, to, data);
    }
    assertThat(source.file.copyTo(from, target.file, to, length)).isEqualTo(data.length);
  }

  void sync(Handle handle) {
    model.log(mount, "fsync %d", handle.node.inode);
    handle.file.sync();
    checkStored(handle.node);
  }

  void close(Handle handle) {
    model.log(mount, "close %d", handle.node.inode);
    handle.file.flush();
    if (handle.file.writes()) {
      checkStored(handle.node);
    }
    if (!handle.node.mayHaveLostWrites) {
      handle.file.release();
      handle.node.handles.remove(handle);
    }
  }
}
