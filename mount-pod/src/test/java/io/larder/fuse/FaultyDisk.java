package io.larder.fuse;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.List;
import java.util.random.RandomGenerator;
import java.util.stream.Stream;

/** A real cache directory, whose files can be damaged and which can fail as a whole. */
final class FaultyDisk {
  final Path directory;
  private final Path aside;

  /** How many files were damaged. */
  int damaged;

  private interface Io {
    void run() throws IOException;
  }

  FaultyDisk(Path parent) {
    directory = parent.resolve("cache");
    aside = parent.resolve("aside");
  }

  /** Returns a disk in a new directory. */
  static FaultyDisk under(Path parent) {
    try {
      return new FaultyDisk(Files.createTempDirectory(parent, "disk"));
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static void unchecked(Io action) {
    try {
      action.run();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private List<Path> files(String pattern) throws IOException {
    try (Stream<Path> all = Files.walk(isBroken() ? aside : directory)) {
      return all.filter(file -> file.getFileName().toString().matches(pattern)).sorted().toList();
    }
  }

  /** Changes a byte of some block, or cuts it short, or puts another block in its place. */
  void damageBlock(RandomGenerator random) {
    unchecked(
        () -> {
          List<Path> blocks = files("[0-9a-f]{30,}");
          if (blocks.isEmpty()) {
            return;
          }
          Path block = blocks.get(random.nextInt(blocks.size()));
          byte[] bytes = Files.readAllBytes(block);
          switch (random.nextInt(3)) {
            case 0 -> bytes[random.nextInt(bytes.length)] ^= 1;
            case 1 -> bytes = Arrays.copyOf(bytes, 1 + bytes.length / 2);
            default -> bytes = Files.readAllBytes(blocks.get(random.nextInt(blocks.size())));
          }
          Files.write(block, bytes);
          damaged++;
        });
  }

  List<Path> scratchFiles() {
    var found = new ArrayList<Path>();
    unchecked(() -> found.addAll(files("[0-9a-f]{32}")));
    return found.stream().filter(file -> file.startsWith(directory.resolve("scratch"))).toList();
  }

  boolean isBroken() {
    return Files.exists(aside);
  }

  /** While it is broken, a file stands in the directory's place, so every call on it fails. */
  void setBroken(boolean broken) {
    unchecked(
        () -> {
          if (broken && !isBroken()) {
            Files.move(directory, aside);
            Files.createFile(directory);
          } else if (!broken && isBroken()) {
            Files.delete(directory);
            Files.move(aside, directory);
          }
        });
  }

  /** Ends the lock that says who uses the directory, as the kernel does when a process dies. */
  void userDied() {
    unchecked(
        () -> {
          for (Path lock : files("[0-9a-f]{16}-\\d+")) {
            Files.delete(lock);
          }
        });
  }
}
