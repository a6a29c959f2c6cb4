package io.larder.libfuse;

import static java.nio.charset.StandardCharsets.ISO_8859_1;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.model.Name;
import java.time.Duration;

/**
 * Resolves libfuse's paths to inodes, and caches those of directories. Each character of a path
 * stands for one byte, because the process runs with Latin-1 as its default charset.
 */
final class PathResolver {
  private static final int MAX_DIRECTORIES = 100_000;

  private final FileSystem fileSystem;
  private final Cache<String, Long> directories;

  PathResolver(Environment env, FileSystem fileSystem, Duration keepFor) {
    this.fileSystem = fileSystem;
    this.directories =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_DIRECTORIES)
            .ticker(env::nanoTime)
            .expireAfterWrite(keepFor)
            .build();
  }

  static Name bytesOf(String text) {
    return new Name(text.getBytes(ISO_8859_1));
  }

  static Name nameOf(String path) {
    return bytesOf(path.substring(path.lastIndexOf('/') + 1));
  }

  Attributes stat(String path) {
    return path.equals("/")
        ? fileSystem.attributes(fileSystem.root())
        : fileSystem
            .lookup(parentOf(path), nameOf(path))
            .orElseThrow(() -> new LarderException(Reason.NO_SUCH_NAME, "there is no such name"));
  }

  long inodeOf(String path) {
    return path.equals("/") ? fileSystem.root() : stat(path).inode();
  }

  long parentOf(String path) {
    String parent = path.substring(0, path.lastIndexOf('/'));
    Long known =
        parent.isEmpty() ? Long.valueOf(fileSystem.root()) : directories.getIfPresent(parent);
    if (known != null) {
      return known;
    }
    long found = inodeOf(parent);
    directories.put(parent, found);
    return found;
  }

  /** Clears the cache. Call this after a directory may have been moved or removed. */
  void forget() {
    directories.invalidateAll();
  }
}
