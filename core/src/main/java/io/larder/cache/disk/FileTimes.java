package io.larder.cache.disk;

import io.larder.cache.BlockClass;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.time.temporal.ChronoField;

/**
 * A cache file's modification time says when its block was last used, and in its microseconds which
 * class it has. A scan gets that with the size, for nothing, and one call changes both. A copy that
 * does not keep times makes a normal block.
 */
final class FileTimes {
  private static final int INDEX_NANOS = 111_111_000;
  private static final int DISPOSABLE_NANOS = 222_222_000;

  private FileTimes() {}

  static void save(Path file, BlockClass kind, long usedSeconds) throws IOException {
    int nanos =
        switch (kind) {
          case INDEX -> INDEX_NANOS;
          case DISPOSABLE -> DISPOSABLE_NANOS;
          case NORMAL, PINNED -> 0;
        };
    Files.setLastModifiedTime(file, FileTime.from(Instant.ofEpochSecond(usedSeconds, nanos)));
  }

  static BlockClass classOf(FileTime time) {
    return switch (time.toInstant().get(ChronoField.NANO_OF_SECOND)) {
      case INDEX_NANOS -> BlockClass.INDEX;
      case DISPOSABLE_NANOS -> BlockClass.DISPOSABLE;
      default -> BlockClass.NORMAL;
    };
  }
}
