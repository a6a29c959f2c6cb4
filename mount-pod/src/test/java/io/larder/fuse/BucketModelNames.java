package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.fail;

import io.larder.os.Errno;
import io.larder.vfs.model.FileType;
import io.larder.vfs.model.Name;
import io.larder.vfs.model.RenameMode;
import java.util.List;
import java.util.function.BiConsumer;
import java.util.function.LongSupplier;
import java.util.random.RandomGenerator;

/**
 * Random calls on the names of a {@link BucketModel}. They take the locks that the kernel takes, so
 * the calls inside a directory go on while it is being renamed.
 */
final class BucketModelNames {
  private static final List<String> NAMES = List.of("a", "b", "b.c", "d");
  private static final int MAX_DIRECTORIES = 5;

  /** How many directories were renamed while a file in them was open for writing. */
  int busyRenames;

  private final BucketModel model;
  private final BucketModelFiles files;
  private final FakeKernel kernel;
  private final RandomGenerator random;
  private final Runnable awaitListCache;
  private boolean isRenamingAcrossDirectories;

  BucketModelNames(BucketModel model, BucketModelFiles files, Runnable awaitListCache) {
    this.model = model;
    this.files = files;
    this.kernel = model.kernel;
    this.random = model.random;
    this.awaitListCache = awaitListCache;
  }

  private BucketNode someDirectory() {
    return model.pick(model.root.tree().filter(BucketNode::isDirectory)).orElseThrow();
  }

  private String someName() {
    return NAMES.get(random.nextInt(NAMES.size()));
  }

  /** Looks some name up, and then runs the action with its directory's lock. */
  void atSomeName(BiConsumer<BucketNode, String> action) {
    BucketNode directory = someDirectory();
    String name = someName();
    BucketModel.ifUnlocked(
        () -> {
          model.lookUp(directory, name);
          action.accept(directory, name);
        },
        directory);
  }

  /**
   * Makes a call, and then the same change in the model. If the call fails, the bucket decides
   * which names there are. The model has checked each of its changes, so none has lost a file.
   */
  private void change(BucketNode node, String what, Runnable call, Runnable changeModel) {
    long refusals = model.mount.faults.permanentFailures;
    int errno = model.call(what, call);
    if (errno == 0) {
      changeModel.run();
      model.checkKeys();
      return;
    }
    boolean isExcused =
        model.mount.faults.permanentFailures > refusals || node.tree().anyMatch(model::mayFail);
    if (!isExcused || (errno != Errno.EIO && errno != Errno.ENOSPC)) {
      fail("'%s' has failed with errno %d", what, errno);
    }
    double share = model.mount.faults.permanentShare;
    model.mount.faults.permanentShare = 0;
    model.areNamesUnknown = true;
    files.closeAll();
    model.addMissingMarkers();
    awaitListCache.run();
    model.adoptBucket();
    model.mount.faults.permanentShare = share;
  }

  /** Adds a node under a free name. The call that creates it returns its inode. */
  private void add(BucketNode directory, String name, BucketNode node, LongSupplier call) {
    node.moveTo(directory, name);
    BucketModel.ifUnlocked(
        () ->
            change(
                node,
                "make the " + node.type + " " + node,
                () -> node.inode = call.getAsLong(),
                () -> node.stored = node.type == FileType.FILE ? node.stored : node.content()),
        node);
  }

  void create(BucketNode directory, String name) {
    if (directory.children.containsKey(name) || !files.hasRoom()) {
      return;
    }
    int flags = files.writeFlags() | (random.nextInt(3) == 0 ? FakeFile.O_EXCL : FakeFile.O_TRUNC);
    var node = new BucketNode(FileType.FILE, 0644, new byte[0]);
    node.isSequential = random.nextInt(3) == 0;
    node.writeHandles++;
    add(
        directory,
        name,
        node,
        () -> {
          FakeFile file = kernel.create(directory.inode, name, flags);
          files.add(node, file);
          return file.inode;
        });
  }

  void makeDirectory(BucketNode directory, String name) {
    if (!directory.children.containsKey(name)
        && model.root.tree().filter(BucketNode::isDirectory).count() < MAX_DIRECTORIES) {
      add(
          directory,
          name,
          new BucketNode(FileType.DIRECTORY, 0755, new byte[0]),
          () -> kernel.makeDirectory(directory.inode, name).inode());
    }
  }

  void makeSymlink(BucketNode directory, String name) {
    String target = "target-" + random.nextInt(3);
    if (directory.children.containsKey(name)) {
      return;
    } else if (!model.hasPosixMetadata) {
      assertThat(FuseError.of(() -> kernel.makeSymlink(directory.inode, name, target)))
          .isEqualTo(Errno.EOPNOTSUPP);
      return;
    }
    var link = new BucketNode(FileType.SYMLINK, 0777, Name.of(target).bytes());
    model.publishing(
        link,
        _ ->
            add(
                directory,
                name,
                link,
                () -> kernel.makeSymlink(directory.inode, name, target).inode()));
  }

  void remove(BucketNode directory, String name) {
    BucketNode node = directory.children.get(name);
    if (node != null) {
      Runnable call = () -> kernel.remove(directory.inode, name, node.isDirectory());
      BucketModel.ifUnlocked(() -> replace(node, node, "remove " + node, call, node::unlink), node);
    }
  }

  /** Makes a change that takes the name from {@code old}, if that is not null. */
  private void replace(
      BucketNode node, BucketNode old, String what, Runnable call, Runnable changeModel) {
    if (old != null && !old.children.isEmpty()) {
      assertThat(model.call(what, call)).as(what).isEqualTo(Errno.ENOTEMPTY);
      return;
    } else if (old != null) {
      old.isLeaving = true;
    }
    change(node, what, call, changeModel);
  }

  void rename() {
    boolean wantsDirectory = random.nextInt(3) == 0;
    model
        .pick(model.root.tree().skip(1).filter(node -> node.isDirectory() == wantsDirectory))
        .ifPresent(this::rename);
  }

  private void rename(BucketNode node) {
    BucketNode from = node.parent;
    BucketNode to = random.nextBoolean() ? from : someDirectory();
    String name = someName();
    BucketNode old = to.children.get(name);
    boolean isAcross = !from.equals(to);
    // The kernel refuses these by itself.
    if (to.isIn(node)
        || (old != null && (node.isIn(old) || old.isDirectory() != node.isDirectory()))) {
      return;
    } else if (isAcross && isRenamingAcrossDirectories) {
      return;
    }
    isRenamingAcrossDirectories |= isAcross;
    BucketModel.ifUnlocked(
        () -> model.publishing(node, since -> rename(node, to, name, since)),
        from,
        to,
        old,
        isAcross || !node.isDirectory() ? node : null);
    isRenamingAcrossDirectories &= !isAcross;
  }

  private void rename(BucketNode node, BucketNode to, String name, long since) {
    model.lookUp(to, name);
    BucketNode old = to.children.get(name);
    RenameMode mode =
        old == null && random.nextBoolean() ? RenameMode.NO_REPLACE : RenameMode.REPLACE;
    boolean isBusy = node.isDirectory() && node.tree().anyMatch(each -> each.writeHandles > 0);
    to.arriving.put(name, node);
    replace(
        node,
        old,
        "rename " + node + " to " + to.key() + name,
        () -> kernel.rename(node.parent.inode, node.name, to.inode, name, mode),
        () -> {
          to.arriving.remove(name);
          node.moveTo(to, name);
          busyRenames += isBusy ? 1 : 0;
          model.requirePublished(node, since, "its rename");
        });
    to.arriving.remove(name);
  }

  void chmod() {
    int mode = 0700 | random.nextInt(0100);
    model
        .pick(model.root.tree().skip(1).filter(node -> node.type != FileType.SYMLINK))
        .ifPresent(node -> BucketModel.ifUnlocked(() -> chmod(node, mode), node));
  }

  private void chmod(BucketNode node, int mode) {
    node.modeKnownSince = Long.MAX_VALUE;
    change(
        node,
        "chmod " + node + " to " + mode,
        () -> kernel.chmod(node.inode, mode),
        () -> node.mode = model.hasPosixMetadata ? mode : node.mode);
    node.modeKnownSince = model.tick();
  }

  void list(BucketNode directory, String name) {
    BucketNode node = directory.children.get(name);
    if (node != null && node.type == FileType.SYMLINK) {
      assertThat(kernel.readLink(node.inode))
          .as("the target of %s", node)
          .isEqualTo(node.content());
    }
    model.checkListing(kernel, directory.inode, directory);
  }
}
