package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.os.Errno;
import io.larder.vfs.model.RenameMode;
import java.time.Duration;
import java.util.HashSet;
import java.util.List;
import java.util.Optional;
import java.util.Set;
import java.util.function.BiConsumer;

/** One mount's random calls on names and attributes. Calls that must fail are made too. */
final class ModelNames {
  private static final int NAMES = 6;
  private static final int MAX_DIRECTORIES = 4;

  private final Model model;
  private final SimulatedMount mount;
  private final FakeKernel kernel;

  ModelNames(Model model, SimulatedMount mount) {
    this.model = model;
    this.mount = mount;
    this.kernel = mount.kernel;
  }

  private String pickName() {
    return "n" + model.random.nextInt(NAMES);
  }

  /** Picks a place, and keeps other calls away from its directory and its node. */
  void atSomeName(BiConsumer<ModelNode, String> call) {
    String name = pickName();
    model
        .pickNode(node -> node.isDirectory)
        .ifPresent(
            directory ->
                model.exclusively(
                    () -> call.accept(directory, name), directory, directory.children.get(name)));
  }

  /** Returns whether the call succeeded. */
  private boolean expect(int errno, Runnable call, String what, Object... arguments) {
    model.log(mount, what, arguments);
    assertThat(FuseError.of(call)).as(what, arguments).isEqualTo(errno);
    return errno == 0;
  }

  void lookup(ModelNode directory, String name) {
    Optional<ModelNode> expected = Optional.ofNullable(directory.children.get(name));
    Optional<FakeKernelCache.Stat> found = kernel.lookup(directory.inode, name);
    assertThat(found.map(FakeKernelCache.Stat::inode)).isEqualTo(expected.map(node -> node.inode));
    expected
        .filter(node -> !node.isDirectory && node.isVisibleOn(mount) && !node.mayHaveLostWrites)
        .ifPresent(
            node ->
                assertThat(found.orElseThrow().size())
                    .as("the length of inode %d", node.inode)
                    .isEqualTo(node.content.length));
  }

  void makeDirectory(ModelNode directory, String name) {
    if (model.nodes().stream().filter(node -> node.isDirectory).count() < MAX_DIRECTORIES) {
      expect(
          directory.children.containsKey(name) ? Errno.EEXIST : 0,
          () ->
              directory.children.put(
                  name, model.add(kernel.makeDirectory(directory.inode, name).inode(), true)),
          "mkdir %d/%s",
          directory.inode,
          name);
    }
  }

  void link(ModelNode directory, String name) {
    model
        .pickNode(node -> !node.isDirectory && node.links > 0)
        .ifPresent(file -> model.exclusively(() -> link(file, directory, name), file));
  }

  private void link(ModelNode file, ModelNode directory, String name) {
    int errno = directory.children.containsKey(name) ? Errno.EEXIST : 0;
    if (expect(
        errno,
        () -> kernel.link(file.inode, directory.inode, name),
        "link %d as %d/%s",
        file.inode,
        directory.inode,
        name)) {
      directory.children.put(name, file);
      file.links++;
    }
  }

  /** No client knows what another has open, so such a file is not promised to outlast its name. */
  private boolean mayLoseName(ModelNode node) {
    return node == null || node.links > 1 || node.isOpenOnlyOn(mount);
  }

  private static int errnoOfRemoving(ModelNode node, boolean asDirectory) {
    if (node.isDirectory != asDirectory) {
      return node.isDirectory ? Errno.EISDIR : Errno.ENOTDIR;
    }
    return node.children.isEmpty() ? 0 : Errno.ENOTEMPTY;
  }

  void remove(ModelNode directory, String name) {
    ModelNode node = directory.children.get(name);
    boolean asDirectory = model.random.nextInt(4) == 0;
    if (mayLoseName(node)
        && expect(
            node == null ? Errno.ENOENT : errnoOfRemoving(node, asDirectory),
            () -> kernel.remove(directory.inode, name, asDirectory),
            "remove %d/%s",
            directory.inode,
            name)) {
      directory.children.remove(name).links--;
    }
  }

  void rename(ModelNode from, String oldName) {
    ModelNode node = from.children.get(oldName);
    ModelNode to =
        model
            .pickNode(other -> other.isDirectory)
            .filter(_ -> model.random.nextBoolean())
            .orElse(from);
    String newName = pickName();
    ModelNode other = to.children.get(newName);
    // Where a directory may go depends on the whole tree, so nothing else may move meanwhile.
    boolean movesDirectory =
        !to.equals(from)
            && ((node != null && node.isDirectory) || (other != null && other.isDirectory));
    var involved = new HashSet<>(movesDirectory ? model.nodes() : List.of(to));
    involved.add(other);
    involved.remove(from);
    involved.remove(node);
    if (mayLoseName(other)) {
      model.exclusively(
          () -> rename(from, oldName, to, newName), involved.toArray(ModelNode[]::new));
    }
  }

  private void rename(ModelNode from, String oldName, ModelNode to, String newName) {
    ModelNode node = from.children.get(oldName);
    ModelNode other = to.children.get(newName);
    RenameMode mode = model.pick(List.of(RenameMode.values())).orElseThrow();
    boolean moved =
        expect(
            errnoOfRenaming(node, other, from, to, mode),
            () -> kernel.rename(from.inode, oldName, to.inode, newName, mode),
            "rename %d/%s to %d/%s, %s",
            from.inode,
            oldName,
            to.inode,
            newName,
            mode);
    if (moved && !node.equals(other)) {
      from.children.remove(oldName);
      to.children.put(newName, node);
      if (mode == RenameMode.EXCHANGE) {
        from.children.put(oldName, other);
      } else if (other != null) {
        other.links--;
      }
    }
  }

  private static int errnoOfRenaming(
      ModelNode node, ModelNode other, ModelNode from, ModelNode to, RenameMode mode) {
    if (node == null || (other == null && mode == RenameMode.EXCHANGE)) {
      return Errno.ENOENT;
    } else if (other != null && mode == RenameMode.NO_REPLACE) {
      return Errno.EEXIST;
    } else if (contains(node, to) || (mode == RenameMode.EXCHANGE && contains(other, from))) {
      return Errno.EINVAL;
    }
    boolean replaces = other != null && !other.equals(node) && mode == RenameMode.REPLACE;
    return replaces ? errnoOfRemoving(other, node.isDirectory) : 0;
  }

  private static boolean contains(ModelNode top, ModelNode wanted) {
    return top.equals(wanted)
        || top.children.values().stream().anyMatch(child -> contains(child, wanted));
  }

  void changeAttributes(ModelNode directory, String name) {
    ModelNode node = directory.children.getOrDefault(name, directory);
    switch (model.random.nextInt(3)) {
      case 0 -> {
        node.mode = model.random.nextInt(01000);
        kernel.chmod(node.inode, node.mode);
      }
      case 1 -> {
        expect(
            node.hasXattr ? Errno.EEXIST : 0,
            () -> kernel.addXattr(node.inode, "user.a", new byte[1]),
            "setxattr %d",
            node.inode);
        node.hasXattr = true;
      }
      default -> {
        expect(
            node.hasXattr ? 0 : Errno.ENODATA,
            () -> kernel.removeXattr(node.inode, "user.a"),
            "removexattr %d",
            node.inode);
        node.hasXattr = false;
      }
    }
  }

  /** The name may be removed meanwhile. Every other must be given exactly once. */
  void list(ModelNode directory, String name) {
    model.log(mount, "list %d", directory.inode);
    Set<String> expected = new HashSet<>(directory.children.keySet());
    expected.addAll(List.of(".", ".."));
    List<String> listed =
        kernel.list(
            directory.inode,
            () -> {
              model.simulator.advance(Duration.ofMillis(model.random.nextInt(100)));
              if (model.random.nextInt(4) == 0) {
                remove(directory, name);
              }
            });
    if (!directory.children.containsKey(name) && !listed.contains(name)) {
      expected.remove(name);
    }
    assertThat(listed).containsExactlyInAnyOrderElementsOf(expected);
  }
}
