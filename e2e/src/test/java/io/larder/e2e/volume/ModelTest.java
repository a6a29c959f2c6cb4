package io.larder.e2e.volume;

import static io.larder.testkit.Await.await;
import static io.larder.testkit.Syscalls.AT_FDCWD;
import static io.larder.testkit.Syscalls.call;
import static java.nio.charset.StandardCharsets.UTF_8;
import static org.assertj.core.api.Assertions.assertThat;

import io.larder.e2e.support.Larder;
import io.larder.e2e.support.VolumeAudit;
import io.larder.testkit.Mount;
import io.larder.testkit.SeededBytes;
import io.larder.testkit.TestVolume;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.time.Duration;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.Map;
import java.util.Random;
import java.util.TreeSet;
import java.util.function.Consumer;
import java.util.function.IntSupplier;
import java.util.function.IntUnaryOperator;
import java.util.function.ToIntFunction;
import java.util.stream.Stream;
import org.junit.jupiter.api.Tag;
import org.junit.jupiter.params.ParameterizedTest;
import org.junit.jupiter.params.provider.CsvSource;

/**
 * Applies random operations, including invalid ones, to a {@link ModelTree} and to three trees in
 * one volume, and compares the results. Larder changes the first tree, JuiceFS changes the second,
 * and both change the third.
 */
@Tag("long")
class ModelTest {
  private static final int STEPS = 600;
  private static final int MAX_BYTES = 200_000;
  private static final List<String> UNCACHED =
      List.of("--attr-cache=0", "--entry-cache=0", "--dir-entry-cache=0", "--enable-xattr");

  private record Operation(String name, IntSupplier onModel, ToIntFunction<Path> onTree) {}

  private final ModelTree model = new ModelTree();
  private Random random;

  @ParameterizedTest
  @CsvSource({"1, 0, direct", "2, 1, direct", "3, 0, jnr"})
  void bothClientsAgreeWithTheModel(long seed, int trashDays, String frontEnd) throws IOException {
    random = new Random(seed);
    TestVolume volume = Larder.format("--block-size=64", "--trash-days=" + trashDays);
    var outcomes = new TreeSet<String>();
    try (Mount larder = Larder.mount(volume, UNCACHED, "--fuse=" + frontEnd);
        Mount juicefs =
            volume.mountJuiceFs(UNCACHED, "--cache-size=0", "--no-bgjob", "--backup-meta=0")) {
      List<String> trees = List.of("larder", "juicefs", "both");
      for (String tree : trees) {
        Files.createDirectory(larder.resolve(tree));
      }
      Larder.command("quota", "set", "--path=/larder", "--capacity=1", volume.metaUrl()).output();
      for (int step = 0; step < STEPS; step++) {
        Operation operation = pick(frontEnd.equals("direct"));
        int expected = operation.onModel.getAsInt();
        outcomes.add(operation.name.split(" ", -1)[0] + (expected < 0 ? " fails" : " works"));
        for (Path tree :
            List.of(
                larder.resolve("larder"),
                juicefs.resolve("juicefs"),
                (random.nextBoolean() ? larder : juicefs).resolve("both"))) {
          assertThat(operation.onTree.applyAsInt(tree))
              .as("step %d, %s, in %s", step, operation.name, tree)
              .isEqualTo(expected);
        }
      }
      for (String tree : trees) {
        // A hard link in the trash still counts, so link counts match the model only without a
        // trash.
        assertMatchesModel(larder.resolve(tree), trashDays == 0);
        assertMatchesModel(juicefs.resolve(tree), trashDays == 0);
      }
      awaitDelayedStatistics(volume);
    }
    assertThat(outcomes).as("each operation both worked and failed").hasSize(2 * 13);
    VolumeAudit.assertConsistentWithNoLeaks(volume);
  }

  /**
   * Waits until {@code fsck} passes. JuiceFS updates directory statistics after a delay, and does
   * not flush them when it is unmounted.
   */
  private static void awaitDelayedStatistics(TestVolume volume) {
    await()
        .atMost(Duration.ofSeconds(20))
        .untilAsserted(
            () ->
                assertThat(Larder.command("fsck", volume.metaUrl()).run().out())
                    .contains("no problems"));
  }

  /** Returns a random path, which usually exists or is directly beneath one that exists. */
  private String path() {
    List<String> known = List.copyOf(model.all().keySet());
    String name = Character.toString('a' + random.nextInt(4));
    if (known.isEmpty() || random.nextInt(8) == 0) {
      return name;
    }
    String base = known.get(random.nextInt(known.size()));
    return random.nextInt(3) == 0 ? base + "/" + name : base;
  }

  private String newPath() {
    var directories = new ArrayList<>(List.of(""));
    model
        .all()
        .forEach(
            (path, node) -> directories.addAll(node.isDirectory ? List.of(path + "/") : List.of()));
    return directories.get(random.nextInt(directories.size()))
        + Character.toString('a' + random.nextInt(6));
  }

  private Operation pick(boolean withRenameFlags) {
    String path = path();
    String other = random.nextBoolean() ? path() : newPath();
    int offset = random.nextInt(MAX_BYTES);
    int length = 1 + random.nextInt(random.nextBoolean() ? 100 : MAX_BYTES);
    byte[] data = SeededBytes.bytes(random.nextLong(), length);
    String description = " %s %s %d+%d".formatted(path, other, offset, length);
    int flags = withRenameFlags ? random.nextInt(3) : 0;
    int mode = random.nextInt(0100) | 0700;
    return switch (random.nextInt(18)) {
      case 0, 1 ->
          new Operation(
              "mkdir" + description,
              () -> model.create(other, true, 0700),
              tree -> call("mkdir", tree.resolve(other), 0700));
      case 2, 3, 4 ->
          new Operation(
              "create" + description,
              () -> model.create(other, false, 0600),
              tree -> withOpenFile(tree.resolve(other), 0301, _ -> 0));
      case 5 ->
          new Operation(
              "link" + description,
              () -> model.link(path, other),
              tree -> call("link", tree.resolve(path), tree.resolve(other)));
      case 6 ->
          new Operation(
              "unlink" + description,
              () -> model.remove(path, false),
              tree -> call("unlink", tree.resolve(path)));
      case 7 ->
          new Operation(
              "rmdir" + description,
              () -> model.remove(path, true),
              tree -> call("rmdir", tree.resolve(path)));
      case 8, 9 ->
          new Operation(
              "rename " + flags + description,
              () -> model.rename(path, other, flags),
              tree ->
                  call(
                      "renameat2",
                      AT_FDCWD,
                      tree.resolve(path),
                      AT_FDCWD,
                      tree.resolve(other),
                      flags));
      case 10 ->
          onFile(
              "write" + description,
              path,
              1,
              file -> file.write(offset, data),
              fd -> call("pwrite", fd, data, length, offset) - length);
      case 11 ->
          onFile(
              "append" + description,
              path,
              02001,
              file -> file.write(file.bytes.length, data),
              fd -> call("write", fd, data, length) - length);
      case 12 ->
          onFile(
              "truncate" + description,
              path,
              1,
              file -> file.bytes = Arrays.copyOf(file.bytes, offset),
              fd -> call("ftruncate", fd, offset));
      case 13 ->
          onFile(
              "punch" + description,
              path,
              1,
              file ->
                  file.write(offset, new byte[Math.clamp(file.bytes.length - offset, 0, length)]),
              fd -> call("fallocate", fd, 3, offset, length));
      case 14, 15 ->
          copy("copy" + description, path, path(), offset / 4, random.nextInt(MAX_BYTES), length);
      case 16 ->
          new Operation(
              "chmod" + description,
              () ->
                  model.onNode(
                      path,
                      node -> {
                        node.mode = mode;
                        return 0;
                      }),
              tree -> call("chmod", tree.resolve(path), mode));
      default ->
          new Operation(
              "label" + description,
              () ->
                  model.onNode(
                      path,
                      node -> {
                        node.label = description;
                        return 0;
                      }),
              tree ->
                  call(
                      "setxattr",
                      tree.resolve(path),
                      "user.label",
                      description,
                      description.length(),
                      0));
    };
  }

  private Operation onFile(
      String name, String path, int flags, Consumer<ModelTree.Node> change, IntUnaryOperator use) {
    return new Operation(
        name,
        () ->
            model.onFile(
                path,
                file -> {
                  change.accept(file);
                  return 0;
                }),
        tree -> withOpenFile(tree.resolve(path), flags, use));
  }

  private Operation copy(
      String name, String from, String to, int fromOffset, int toOffset, int length) {
    // The two ranges must not overlap if they are in the same file.
    boolean same =
        model.all().containsKey(from) && model.all().get(from).equals(model.all().get(to));
    int at = same ? fromOffset + length : toOffset;
    return new Operation(
        name + " to " + to + " " + at,
        () ->
            model.onFile(
                from,
                source ->
                    model.onFile(
                        to,
                        target -> {
                          int end = source.bytes.length;
                          byte[] data =
                              Arrays.copyOfRange(
                                  source.bytes,
                                  Math.min(end, fromOffset),
                                  Math.min(end, fromOffset + length));
                          target.write(at, data);
                          return data.length;
                        })),
        tree ->
            withOpenFile(
                tree.resolve(from),
                2,
                source ->
                    withOpenFile(
                        tree.resolve(to),
                        1,
                        target -> {
                          // The kernel clips a copy to the file length that it has cached. Seeking
                          // to the end makes it refresh that length.
                          call("lseek", source, 0, 2);
                          call("lseek", source, fromOffset, 0);
                          call("lseek", target, at, 0);
                          return call("copy_file_range", source, 0, target, 0, length, 0);
                        })));
  }

  private static int withOpenFile(Path path, int flags, IntUnaryOperator use) {
    int fd = call("open", path, flags, 0600);
    if (fd < 0) {
      return fd;
    }
    int result = use.applyAsInt(fd);
    assertThat(call("close", fd)).isZero();
    return result;
  }

  private void assertMatchesModel(Path tree, boolean withLinks) throws IOException {
    try (Stream<Path> paths = Files.walk(tree)) {
      assertThat(paths.skip(1).map(path -> tree.relativize(path).toString()))
          .containsExactlyInAnyOrderElementsOf(model.all().keySet());
    }
    for (Map.Entry<String, ModelTree.Node> entry : model.all().entrySet()) {
      Path path = tree.resolve(entry.getKey());
      ModelTree.Node node = entry.getValue();
      byte[] label = new byte[1000];
      int labelLength = Math.max(0, call("getxattr", path, "user.label", label, label.length));
      assertThat(new String(label, 0, labelLength, UTF_8)).as("%s", path).isEqualTo(node.label);
      assertThat((int) Files.getAttribute(path, "unix:mode"))
          .as("%s", path)
          .isEqualTo(node.mode | (node.isDirectory ? 040000 : 0100000));
      if (node.isDirectory || withLinks) {
        long links =
            node.isDirectory
                ? 2 + node.children.values().stream().filter(child -> child.isDirectory).count()
                : node.links;
        assertThat((int) Files.getAttribute(path, "unix:nlink"))
            .as("%s", path)
            .isEqualTo((int) links);
      }
      if (!node.isDirectory) {
        assertThat(Arrays.mismatch(Files.readAllBytes(path), node.bytes))
            .as("%s", path)
            .isEqualTo(-1);
      }
    }
  }
}
