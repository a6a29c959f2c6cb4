package io.larder.bench;

import io.larder.testkit.Command;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.HashSet;
import java.util.List;
import java.util.Set;
import java.util.function.Supplier;
import java.util.stream.Stream;

/** Where the bytes of a cache's files, or of the local disk's files, are when a run begins. */
enum Medium {
  /** In the page cache. */
  MEMORY,

  /** Only on the disk. */
  DISK;

  private static final Set<Path> IN_MEMORY = new HashSet<>();

  /** Puts the bytes of all files under the directory on this medium. */
  void place(Path directory) {
    List<Path> files = filesUnder(directory);
    // Files that are to be in memory are dropped once too. The size of the kernel's folios depends
    // on how they were filled, and it affects the speed of reads, so all are filled in one way.
    if (this == DISK || !IN_MEMORY.contains(directory)) {
      Command.of("sync").output();
      LoadRun.dropPages(files);
    }
    if (this == MEMORY) {
      LoadRun.on("files", 4, files);
      IN_MEMORY.add(directory);
    } else {
      IN_MEMORY.remove(directory);
    }
  }

  /** Runs the load. Throws if its bytes should have come from the disk, and did not. */
  LoadRun check(Supplier<LoadRun> run) {
    if (this == MEMORY) {
      return run.get();
    }
    long before = bytesReadFromDisks();
    LoadRun load = run.get();
    LoadRun.require(
        (double) (bytesReadFromDisks() - before) >= 0.9 * (double) load.bytes(),
        "the disk did not serve the bytes, so they were in memory");
    return load;
  }

  /** Returns the title of a row that reads from this medium. */
  String title(String work) {
    return this == DISK ? work + ", from the real disk" : work;
  }

  private static List<Path> filesUnder(Path directory) {
    try (Stream<Path> files =
        Files.find(directory, Integer.MAX_VALUE, (_, file) -> file.isRegularFile())) {
      return files.toList();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  private static long bytesReadFromDisks() {
    try {
      return Files.readAllLines(Path.of("/proc/vmstat")).stream()
          .filter(line -> line.startsWith("pgpgin "))
          .mapToLong(line -> 1024 * Long.parseLong(line.replaceAll("\\D", "")))
          .sum();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
