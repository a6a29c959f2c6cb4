package io.larder.fuse;

import static java.util.Objects.requireNonNullElse;
import static org.assertj.core.api.Assertions.assertThat;
import static org.assertj.core.api.Assertions.fail;

import io.larder.backend.bucket.ObjectKeys;
import io.larder.backend.bucket.inode.PosixMetadata;
import io.larder.backend.memory.MemoryBucket;
import io.larder.objectstore.PlainBucket;
import io.larder.simulation.Simulator;
import io.larder.vfs.model.FileType;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HashSet;
import java.util.IntSummaryStatistics;
import java.util.List;
import java.util.Map;
import java.util.Objects;
import java.util.Optional;
import java.util.function.LongConsumer;
import java.util.random.RandomGenerator;
import java.util.regex.Pattern;
import java.util.stream.Stream;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * What one mount of a bucket must show, and what the bucket may hold. It checks each change of the
 * bucket as it happens, and so also sees the states between two calls and after a crash.
 */
final class BucketModel {
  private static final Logger LOG = LoggerFactory.getLogger(BucketModel.class);

  /** A running call that may publish a file, or all the files in a directory. */
  private record Publication(BucketNode node, long since) {}

  final RandomGenerator random;
  final SimulatedMount mount;
  final FakeKernel kernel;
  final boolean hasPosixMetadata;
  final BucketNode root = new BucketNode(FileType.DIRECTORY, 0755, new byte[0]);

  /** Whether a change of names has failed, so that the model does not know them for now. */
  boolean areNamesUnknown;

  private final Simulator simulator;
  private final MemoryBucket objects;
  private final boolean lacksScratch;
  private final List<Publication> publications = new ArrayList<>();
  private long ticks;

  BucketModel(
      Simulator simulator,
      FaultyBucket bucket,
      SimulatedMount mount,
      boolean hasPosixMetadata,
      boolean lacksScratch) {
    this.simulator = simulator;
    this.random = simulator.random();
    this.objects = bucket.objects;
    this.mount = mount;
    this.kernel = mount.kernel;
    this.hasPosixMetadata = hasPosixMetadata;
    this.lacksScratch = lacksScratch;
    root.inode = FakeKernel.ROOT;
    adoptBucket();
    bucket.checkEachChange(this::checkChange);
    bucket.whenRefused = key -> nodesAt(key).forEach(node -> node.isDoomed = true);
  }

  long tick() {
    return ++ticks;
  }

  <T> Optional<T> pick(Stream<T> candidates) {
    List<T> all = candidates.toList();
    return all.isEmpty() ? Optional.empty() : Optional.of(all.get(random.nextInt(all.size())));
  }

  /** Makes a call, and returns its errno or 0. */
  int call(String what, Runnable call) {
    LOG.info("{} {}", simulator.elapsed(), what);
    int errno = FuseError.of(call);
    LOG.info("{}   done with errno {}: {}", simulator.elapsed(), errno, what);
    return errno;
  }

  boolean mayFail(BucketNode node) {
    return lacksScratch || node.isDoomed;
  }

  /** Runs the action with the kernel's locks of these nodes, unless one of them is taken. */
  static void ifUnlocked(Runnable action, BucketNode... nodes) {
    List<BucketNode> wanted = Stream.of(nodes).filter(Objects::nonNull).toList();
    if (wanted.stream().noneMatch(node -> node.isLocked)) {
      wanted.forEach(node -> node.isLocked = true);
      action.run();
      wanted.forEach(node -> node.isLocked = false);
    }
  }

  /** Lets the node's files be published while the action runs. It gets the time when it began. */
  void publishing(BucketNode node, LongConsumer action) {
    var publication = new Publication(node, tick());
    publications.add(publication);
    action.accept(publication.since());
    publications.remove(publication);
  }

  void requirePublished(BucketNode node, long since, String why) {
    if (node.parent != null && !node.isLeaving && !node.had(since, node.stored)) {
      fail("%s is not published after %s: %s", node, why, difference(node.content(), node.stored));
    }
  }

  static String difference(byte[] expected, byte[] actual) {
    return actual == null
        ? "there is no object"
        : "%d bytes in place of %d, which differ at %d"
            .formatted(actual.length, expected.length, Arrays.mismatch(expected, actual));
  }

  /** Returns the nodes that may have this key now. There are two while one replaces the other. */
  private List<BucketNode> nodesAt(String key) {
    List<BucketNode> nodes = List.of(root);
    for (String name : Pattern.compile("/").splitAsStream(key).toList()) {
      nodes =
          nodes.stream()
              .flatMap(node -> Stream.of(node.arriving.get(name), node.children.get(name)))
              .filter(Objects::nonNull)
              .toList();
    }
    return nodes.stream().filter(node -> node.isDirectory() == key.endsWith("/")).toList();
  }

  private void checkChange(String key) {
    byte[] bytes = objects.bytesOf(key);
    if (bytes != null && !key.endsWith("/")) {
      List<BucketNode> nodes = nodesAt(key);
      List<BucketNode> published = nodes.stream().filter(node -> mayPublish(node, bytes)).toList();
      if (published.isEmpty()
          && nodes.stream().noneMatch(node -> Arrays.equals(node.stored, bytes))) {
        fail(
            "the object %s has a content that no close, fsync or rename gave it: %s",
            key,
            nodes.stream().map(node -> node + ": " + difference(node.content(), bytes)).toList());
      }
      for (BucketNode node : published) {
        node.stored = bytes;
        node.writers.clear();
      }
    }
    checkKeys();
  }

  private boolean mayPublish(BucketNode node, byte[] bytes) {
    return publications.stream()
        .anyMatch(running -> node.isIn(running.node()) && node.had(running.since(), bytes));
  }

  /** Checks that each object belongs to a name, and that no file has lost its object. */
  void checkKeys() {
    var found = new HashSet<BucketNode>();
    for (String key : objects.keys()) {
      List<BucketNode> nodes = nodesAt(key);
      if (nodes.isEmpty()) {
        fail("the bucket has %s, which the mount should not have", key);
      }
      nodes.stream()
          .filter(node -> Arrays.equals(node.stored, objects.bytesOf(key)))
          .forEach(found::add);
    }
    root.tree()
        .filter(node -> node.stored != null && !node.isLeaving && !found.contains(node))
        .findFirst()
        .ifPresent(node -> fail("the object of %s is lost", node));
  }

  /** Replaces the model's names with the bucket's keys. No file may be open. */
  void adoptBucket() {
    root.children.clear();
    root.arriving.clear();
    objects.keys().forEach(this::adopt);
    areNamesUnknown = false;
    compareWith(kernel, root.inode, root);
  }

  /** Adds the node for an object. */
  void adopt(String key) {
    String directory = ObjectKeys.directoryOf(key);
    byte[] bytes = objects.bytesOf(key);
    PosixMetadata metadata =
        PosixMetadata.parse(
            objects.headWithMetadata(key).orElseThrow().metadata(), key.endsWith("/"));
    int plainMode = key.endsWith("/") ? 040755 : 0100644;
    int mode = hasPosixMetadata ? requireNonNullElse(metadata.mode(), plainMode) : plainMode;
    var node = new BucketNode(FileType.ofMode(mode), mode & 07777, bytes);
    node.stored = bytes;
    node.moveTo(directory.isEmpty() ? root : nodesAt(directory).getFirst(), ObjectKeys.nameOf(key));
  }

  /**
   * Gives each directory a marker. One that a failed rename has left without would vanish with its
   * last file.
   */
  void addMissingMarkers() {
    var options = new PlainBucket.WriteOptions(Map.of("mode", Integer.toString(040755)), false, "");
    for (String key : objects.keys()) {
      for (String above = ObjectKeys.directoryOf(key);
          !above.isEmpty();
          above = ObjectKeys.directoryOf(above)) {
        if (objects.bytesOf(above) == null) {
          objects.put(above, MemorySegment.ofArray(new byte[0]), options);
        }
      }
    }
  }

  /** Looks a name up, and checks what it leads to. The caller holds the directory's lock. */
  void lookUp(BucketNode directory, String name) {
    BucketNode node = directory.children.get(name);
    long since = tick();
    LOG.info("{} look up {} in {}", simulator.elapsed(), name, directory);
    Optional<FakeKernelCache.Stat> found = kernel.lookup(directory.inode, name);
    assertThat(found.isPresent()).as("whether %s has %s", directory, name).isEqualTo(node != null);
    if (node != null) {
      node.inode = node.inode == 0 ? found.get().inode() : node.inode;
      assertThat(found.get().inode()).as("the inode of %s", node).isEqualTo(node.inode);
      checkAttributes(node, found.get(), since);
    }
  }

  private void checkAttributes(BucketNode node, FakeKernelCache.Stat stat, long since) {
    assertThat(stat.type()).as("the type of %s", node).isEqualTo(node.type);
    if (node.modeKnownSince < since) {
      assertThat(stat.mode() & 07777).as("the mode of %s", node).isEqualTo(node.mode);
    }
    IntSummaryStatistics lengths =
        node.contentsSince(since).stream().mapToInt(bytes -> bytes.length).summaryStatistics();
    // The writes that a failed upload has dropped no longer count.
    if (!node.isDirectory()) {
      assertThat(stat.size())
          .as("the length of %s", node)
          .isBetween(
              node.writeHandles > 0 && mayFail(node) ? 0L : lengths.getMin(),
              (long) lengths.getMax());
    }
  }

  void checkListing(FakeKernel through, long inode, BucketNode directory) {
    Runnable pause = () -> simulator.advance(Duration.ofMillis(random.nextInt(3) == 0 ? 100 : 0));
    LOG.info("{} list {}", simulator.elapsed(), directory);
    assertThat(through.list(inode, pause).stream().skip(2))
        .as("the names in %s", directory)
        .containsExactlyInAnyOrderElementsOf(directory.children.keySet());
  }

  /** Checks all that this mount or another shows in a directory. No other call may be running. */
  void compareWith(FakeKernel through, long inode, BucketNode directory) {
    checkListing(through, inode, directory);
    for (BucketNode node : directory.children.values()) {
      if (through.equals(kernel)) {
        lookUp(directory, node.name);
      }
      FakeKernelCache.Stat stat = through.lookup(inode, node.name).orElseThrow();
      checkAttributes(node, stat, tick());
      if (node.isDirectory()) {
        compareWith(through, stat.inode(), node);
      } else if (node.type == FileType.SYMLINK) {
        assertThat(through.readLink(stat.inode()))
            .as("the target of %s", node)
            .isEqualTo(node.content());
      } else {
        FakeFile file = through.open(stat.inode(), FakeFile.O_RDONLY);
        byte[] bytes = file.readAll();
        file.close();
        if (!Arrays.equals(bytes, node.content())) {
          fail("%s has %s", node, difference(node.content(), bytes));
        }
      }
    }
  }
}
