package io.larder.cache.disk;

import java.io.IOException;
import java.nio.channels.FileChannel;
import java.nio.channels.OverlappingFileLockException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.HashMap;
import java.util.Map;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import org.jspecify.annotations.Nullable;

/**
 * Tracks the processes that share a cache directory. Each holds a lock on a file whose name
 * contains its cache size. All of them then keep the directory within the largest of those sizes.
 */
final class DirectoryUsers implements AutoCloseable {
  private static final Pattern NAME = Pattern.compile("([0-9a-f]{16})-(\\d{1,18})");

  private final CacheDirectory directory;
  private @Nullable FileChannel lock;
  private @Nullable Path own;
  private boolean closed;
  private volatile Map<String, Long> others = Map.of();

  DirectoryUsers(CacheDirectory directory) {
    this.directory = directory;
  }

  /** Returns the cache size of each other live process, by its name. */
  Map<String, Long> others() {
    return others;
  }

  /** Registers this process, finds the others, and removes the files of those that have died. */
  synchronized void refresh(long sizeBytes) throws IOException {
    Path wanted = directory.users().resolve(directory.user() + "-" + sizeBytes);
    if (!closed && (!wanted.equals(own) || !Files.exists(wanted))) {
      register(wanted);
    }
    var alive = new HashMap<String, Long>();
    for (Path file : CacheDirectory.list(directory.users())) {
      Matcher name = NAME.matcher(file.getFileName().toString());
      if (name.matches() && !name.group(1).equals(directory.user())) {
        if (isLocked(file)) {
          alive.put(name.group(1), Long.parseLong(name.group(2)));
        } else {
          Files.deleteIfExists(file);
        }
      }
    }
    others = Map.copyOf(alive);
  }

  private void register(Path file) throws IOException {
    directory.makeParentOf(file);
    unregister();
    lock = FileChannel.open(file, StandardOpenOption.CREATE, StandardOpenOption.WRITE);
    own = file;
    lock.lock();
  }

  private static boolean isLocked(Path file) throws IOException {
    try (var theirs = FileChannel.open(file, StandardOpenOption.WRITE)) {
      return theirs.tryLock() == null;
    } catch (OverlappingFileLockException e) {
      return true;
    } catch (NoSuchFileException e) {
      return false;
    }
  }

  private void unregister() throws IOException {
    try (FileChannel _ = lock) {
      if (own != null) {
        Files.deleteIfExists(own);
      }
    }
  }

  @Override
  public synchronized void close() throws IOException {
    closed = true;
    unregister();
  }
}
