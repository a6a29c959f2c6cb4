package io.larder.csi.node;

import static java.nio.charset.StandardCharsets.UTF_8;
import static java.nio.file.LinkOption.NOFOLLOW_LINKS;
import static java.util.Objects.requireNonNull;

import io.larder.os.OpenDirectory;
import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.DirectoryNotEmptyException;
import java.nio.file.DirectoryStream;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.time.Instant;
import java.util.List;
import java.util.function.Predicate;
import java.util.stream.Stream;

/**
 * The cache of one volume or bucket on one of the node's disks, opened so that it can be removed.
 *
 * <p>A mount pod can write here, and the plugin is root. So every directory is opened without
 * following symbolic links, and entries are deleted through their open directory. Only what the
 * format names is deleted. Among the staged blocks that is nothing but lock files and empty
 * directories, so no mistake about which blocks are needed can lose one.
 */
final class VolumeCache implements AutoCloseable {
  private static final String MARKER = "larder-format";
  private static final String FORMAT = "1";
  private static final String USERS = "users";

  /** These may be deleted at any time, even while the cache is in use. */
  private static final List<String> CACHED_DATA = List.of("raw", "files", "names");

  private static final List<String> RECORDS =
      List.of("bare-etags", "pins", "scratch", "tmp", USERS);

  /** More than the format has, and few enough for the stack and the open descriptors. */
  private static final int MAX_DEPTH = 8;

  private final OpenDirectory root;

  /** Takes ownership of the directory. */
  VolumeCache(OpenDirectory root) {
    this.root = root;
  }

  /** Whether it has this release's format, and no cache server has ever used it. */
  boolean isOfMounts() throws IOException {
    Path marker = root.path().resolve(MARKER);
    if (!Files.isRegularFile(marker, NOFOLLOW_LINKS)
        || Files.exists(root.path().resolve("members"), NOFOLLOW_LINKS)) {
      return false;
    }
    try (FileChannel file = openFile(marker)) {
      ByteBuffer content = ByteBuffer.allocate(16);
      file.read(content, 0);
      return UTF_8.decode(content.flip()).toString().strip().equals(FORMAT);
    }
  }

  /** Opening for writing too never blocks, even if a FIFO has taken the file's place. */
  private static FileChannel openFile(Path file) throws IOException {
    return FileChannel.open(
        file, StandardOpenOption.READ, StandardOpenOption.WRITE, NOFOLLOW_LINKS);
  }

  /** When a process last began or ceased to use it. */
  Instant lastUse() throws IOException {
    Path users = root.path().resolve(USERS);
    return Files.getLastModifiedTime(
            isDirectory(users) ? users : root.path().resolve(MARKER), NOFOLLOW_LINKS)
        .toInstant();
  }

  /** Whether any process on the node has registered as its user, and still lives. */
  boolean isLocked() throws IOException {
    if (!isDirectory(root.path().resolve(USERS))) {
      return false;
    }
    try (OpenDirectory users = OpenDirectory.beneath(root.path(), List.of(USERS))) {
      for (Path user : list(users)) {
        if (Files.isRegularFile(user, NOFOLLOW_LINKS)) {
          try (FileChannel file = openFile(user)) {
            if (file.tryLock() == null) {
              return true;
            }
          } catch (OverlappingFileLockException e) {
            return true;
          }
        }
      }
    }
    return false;
  }

  /** Deletes the cached blocks and listings, which may take long. */
  void deleteCachedData() throws IOException {
    for (String name : CACHED_DATA) {
      delete(root.path().resolve(name), _ -> true, MAX_DEPTH);
    }
  }

  /**
   * Deletes the rest, and returns whether the directory is now empty. No mount may start meanwhile.
   */
  boolean deleteRecords() throws IOException {
    for (String name : RECORDS) {
      delete(root.path().resolve(name), _ -> true, MAX_DEPTH);
    }
    delete(root.path().resolve("rawstaging"), file -> file.endsWith("lock"), MAX_DEPTH);
    // Staged blocks can be opened only while the marker is there.
    return list(root).size() == 1 && Files.deleteIfExists(root.path().resolve(MARKER));
  }

  private static void delete(Path entry, Predicate<Path> isDeleted, int depthLeft)
      throws IOException {
    if (!isDirectory(entry)) {
      if (isDeleted.test(entry)) {
        Files.deleteIfExists(entry);
      }
    } else if (depthLeft > 0) {
      try (OpenDirectory directory = open(entry);
          DirectoryStream<Path> children = Files.newDirectoryStream(directory.path())) {
        for (Path child : children) {
          delete(child, isDeleted, depthLeft - 1);
        }
      }
      deleteIfEmpty(entry);
    }
  }

  static boolean isDirectory(Path entry) {
    return Files.isDirectory(entry, NOFOLLOW_LINKS);
  }

  /** Opens an entry of an open directory, and fails if it is a symbolic link. */
  static OpenDirectory open(Path entry) {
    return OpenDirectory.beneath(
        requireNonNull(entry.getParent()), List.of(entry.getFileName().toString()));
  }

  static List<Path> list(OpenDirectory directory) throws IOException {
    try (Stream<Path> entries = Files.list(directory.path())) {
      return entries.toList();
    }
  }

  static void deleteIfEmpty(Path directory) throws IOException {
    try {
      Files.deleteIfExists(directory);
    } catch (DirectoryNotEmptyException _) {
      // What is left in it is to be kept.
    }
  }

  @Override
  public void close() {
    root.close();
  }
}
