package io.larder.fuse;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.backend.memory.MemoryVolume;
import io.larder.simulation.Simulator;
import io.larder.vfs.model.Attributes;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.TreeMap;
import java.util.function.Predicate;
import java.util.random.RandomGenerator;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** What a volume should hold, and what the random calls of all its mounts share. */
final class Model {
  private static final Logger LOG = LoggerFactory.getLogger(Model.class);

  final Simulator simulator;
  final RandomGenerator random;
  final MemoryVolume volume;
  final ModelNode root = new ModelNode(FakeKernel.ROOT, true);
  private final Map<Long, ModelNode> nodes = new TreeMap<>(Map.of(root.inode, root));

  Model(Simulator simulator, MemoryVolume volume) {
    this.simulator = simulator;
    this.random = simulator.random();
    this.volume = volume;
    root.mode = 0777;
  }

  @SuppressWarnings("AnnotateFormatMethod") // Its annotation is not on the tests' class path.
  void log(SimulatedMount mount, String call, Object... arguments) {
    if (LOG.isInfoEnabled()) {
      LOG.info("{} {}: {}", simulator.elapsed(), mount, call.formatted(arguments));
    }
  }

  ModelNode add(long inode, boolean isDirectory) {
    var node = new ModelNode(inode, isDirectory);
    assertThat(nodes.put(inode, node)).as("an earlier node with the inode %d", inode).isNull();
    return node;
  }

  /** The nodes that have a name or a handle. */
  List<ModelNode> nodes() {
    return nodes.values().stream()
        .filter(node -> node.links > 0 || !node.handles.isEmpty())
        .toList();
  }

  void mayLoseWrites(long inode) {
    nodes.get(inode).mayHaveLostWrites = true;
  }

  <T> Optional<T> pick(List<T> choices) {
    return choices.isEmpty()
        ? Optional.empty()
        : Optional.of(choices.get(random.nextInt(choices.size())));
  }

  Optional<ModelNode> pickNode(Predicate<ModelNode> wanted) {
    return pick(nodes().stream().filter(node -> !node.isBusy && wanted.test(node)).toList());
  }

  Optional<ModelNode.Handle> pickHandle(SimulatedMount mount, Predicate<ModelNode.Handle> wanted) {
    return pick(
        nodes().stream()
            .filter(node -> !node.isBusy)
            .flatMap(node -> node.handles.stream())
            .filter(handle -> handle.mount.equals(mount) && wanted.test(handle))
            .toList());
  }

  /** Runs the call, unless another is under way on one of the nodes. Nulls are passed over. */
  void exclusively(Runnable call, ModelNode... involved) {
    List<ModelNode> taken = Arrays.stream(involved).filter(Objects::nonNull).toList();
    if (taken.stream().noneMatch(node -> node.isBusy)) {
      taken.forEach(node -> node.isBusy = true);
      call.run();
      taken.forEach(node -> node.isBusy = false);
    }
  }

  /** Reads the whole tree through a mount. No file may be open for writing. */
  void compareWith(FakeKernel kernel, ModelNode directory) {
    var expected = new ArrayList<>(List.of(".", ".."));
    expected.addAll(directory.children.keySet());
    assertThat(kernel.list(directory.inode, () -> {}))
        .containsExactlyInAnyOrderElementsOf(expected);
    directory.children.forEach(
        (name, node) -> {
          FakeKernelCache.Stat stat = kernel.lookup(directory.inode, name).orElseThrow();
          assertThat(stat.inode()).isEqualTo(node.inode);
          assertThat(stat.mode() & 0777).isEqualTo(node.mode);
          if (node.isDirectory) {
            compareWith(kernel, node);
          } else {
            assertThat(stat.links()).isEqualTo(node.links);
            FakeFile file = kernel.open(node.inode, FakeFile.O_RDONLY);
            node.assertSame("read", file.readAll(), node.content);
            file.close();
          }
        });
  }

  /** Once every file is closed, the volume must have no lock, and no inode without a name. */
  void checkNothingIsLeft() {
    assertThat(volume.inodes().stream().map(Attributes::inode))
        .containsExactlyElementsOf(nodes().stream().map(node -> node.inode).toList());
    assertThat(volume.lockCount()).as("locks").isZero();
  }
}
