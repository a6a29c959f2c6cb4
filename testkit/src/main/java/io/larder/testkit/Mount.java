package io.larder.testkit;

import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;

/** A FUSE mount of Larder or JuiceFS, whose process runs in the foreground. */
public record Mount(Path root, Daemon daemon) implements AutoCloseable {

  public Mount {
    // At exit, unmount before the process is killed and the directory is removed. Removing it would
    // otherwise hang on a dead mount.
    Machine.atExit(() -> unmount(root));
  }

  public Path resolve(String path) {
    return root.resolve(path);
  }

  /**
   * Returns the sum of the series in {@code .stats} whose name and labels start with the prefix.
   */
  public long metric(String prefix) {
    try {
      List<String> lines =
          Files.readAllLines(resolve(".stats")).stream()
              .filter(line -> line.startsWith(prefix))
              .toList();
      if (lines.isEmpty()) {
        throw new IllegalStateException("no metric begins with " + prefix);
      }
      return (long)
          lines.stream()
              .mapToDouble(line -> Double.parseDouble(line.substring(line.lastIndexOf(' ') + 1)))
              .sum();
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  /** Runs a bash script in the mount's root, and returns its output. Throws if the script fails. */
  public String run(String script) {
    return Command.script(script).in(root).output();
  }

  private static void unmount(Path root) {
    if (Machine.isMountPoint(root)) {
      Command.of("umount", "--force", "--lazy", "--no-canonicalize", root).output();
    }
  }

  @Override
  public void close() {
    unmount(root);
    daemon.awaitExit();
  }
}
