package io.larder.cache.disk;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.util.Objects.requireNonNull;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import io.larder.cache.BlockId;
import java.io.IOException;
import java.nio.file.DirectoryIteratorException;
import java.nio.file.DirectoryStream;
import java.nio.file.FileAlreadyExistsException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.attribute.PosixFilePermissions;
import java.util.ArrayList;
import java.util.Arrays;
import java.util.HexFormat;
import java.util.List;
import java.util.concurrent.atomic.AtomicLong;

/** The layout of one volume's directory on a cache disk, {@code <cache-dir>/<volume UUID>/}. */
public final class CacheDirectory {
  static final int SHARDS = 256;

  private static final int MAX_ATTEMPTS = 4;
  private static final String FORMAT = "1";
  private static final List<String> JUICEFS_TRACES =
      List.of(".lock", "rawstaging/chunks", "raw/chunks");

  public interface FileAction {
    void run(Path file) throws IOException;
  }

  private final Path root;
  private final Path[] shards = new Path[SHARDS];
  private final String user = Hashing.randomHex(8);
  private final AtomicLong temporaries = new AtomicLong();

  public CacheDirectory(Path root) {
    this.root = root;
    Arrays.setAll(
        shards, shard -> root.resolve("raw").resolve(HexFormat.of().toHexDigits((byte) shard)));
  }

  /**
   * Creates the directory, or checks the format of an existing one. A directory that JuiceFS uses
   * is refused, because it may hold data that has not been uploaded.
   */
  public void claim() throws IOException {
    if (JUICEFS_TRACES.stream().anyMatch(trace -> Files.exists(root.resolve(trace)))
        || (Files.exists(root.resolve("rawstaging")) && !Files.exists(marker()))) {
      throw LarderException.invalid("JuiceFS uses " + root + "; give Larder another cache-dir");
    }
    // A power cut can leave a new marker file empty, so an empty one is written again.
    String found =
        Files.exists(marker()) ? new String(Files.readAllBytes(marker()), UTF_8).strip() : "";
    if (found.isEmpty()) {
      makeParentOf(marker());
      Files.writeString(marker(), FORMAT + "\n");
    } else if (!found.equals(FORMAT)) {
      throw LarderException.unsupported(
          root
              + " is a cache of format "
              + found
              + ", from a later Larder; use that one, or another cache-dir");
    }
  }

  Path root() {
    return root;
  }

  Path marker() {
    return root.resolve("larder-format");
  }

  /** Returns the random name of this process among the processes that share the directory. */
  public String user() {
    return user;
  }

  Path users() {
    return root.resolve("users");
  }

  public Path pins() {
    return root.resolve("pins");
  }

  Path residentFiles() {
    return root.resolve("files");
  }

  Path temporaries() {
    return root.resolve("tmp");
  }

  Path shard(int index) {
    return shards[index];
  }

  static int shardOf(BlockId id) {
    return (int) (id.high() >>> 56);
  }

  Path pathOf(BlockId id) {
    return shards[shardOf(id)].resolve(id.hex());
  }

  /**
   * Has the writer create a temporary file, and renames that to the path. Parent directories are
   * created on demand, because users may delete them at any time and the cache removes empty ones.
   */
  public void place(Path path, FileAction writer) throws IOException {
    Path temporary = temporaries().resolve(user + "-" + temporaries.incrementAndGet());
    try {
      inDirectory(temporary, writer);
      inDirectory(path, target -> Files.move(temporary, target, StandardCopyOption.ATOMIC_MOVE));
    } catch (IOException e) {
      Files.deleteIfExists(temporary);
      throw e;
    }
  }

  private void inDirectory(Path file, FileAction action) throws IOException {
    for (int attempt = 1; ; attempt++) {
      try {
        if (attempt > 1) {
          makeParentOf(file);
        }
        action.run(file);
        return;
      } catch (NoSuchFileException | FileAlreadyExistsException e) {
        if (attempt == MAX_ATTEMPTS) {
          throw e;
        }
      }
    }
  }

  /**
   * Creates the file's parent directories. Only their owner may enter them, because cached blocks
   * do not carry the permissions of the files that they belong to.
   */
  void makeParentOf(Path file) throws IOException {
    Files.createDirectories(requireNonNull(root.getParent()));
    Files.createDirectories(
        requireNonNull(file.getParent()),
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
  }

  /** Runs the action on each entry of a directory. A missing directory counts as empty. */
  static void forEachFile(Path parent, FileAction action) throws IOException {
    try (DirectoryStream<Path> paths = Files.newDirectoryStream(parent)) {
      for (Path path : paths) {
        try {
          action.run(path);
        } catch (NoSuchFileException _) {
          // It was removed meanwhile.
        }
      }
    } catch (NoSuchFileException _) {
      // Nothing was ever stored here.
    } catch (DirectoryIteratorException e) {
      throw new IOException(e.getMessage(), e);
    }
  }

  public static List<Path> list(Path parent) throws IOException {
    var files = new ArrayList<Path>();
    forEachFile(parent, files::add);
    return files;
  }
}
