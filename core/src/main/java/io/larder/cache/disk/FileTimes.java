package io.larder.cache.disk;

import io.larder.cache.BlockClass;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.LinkOption;
import java.nio.file.Path;
import java.nio.file.attribute.BasicFileAttributeView;
import java.nio.file.attribute.FileTime;
import java.time.Instant;
import java.time.temporal.ChronoField;

/**
 * Stores a block's last use and its class in the modification time of its file. The seconds are the
 * last use, and the fraction of a second encodes the class.
 *
 * <p>A scan gets both from the {@code stat} that it needs for the size anyway, and one system call
 * updates both. A file that was copied without its times becomes a normal block.
 */
final class FileTimes {
  private static final int INDEX_NANOS = 111_111_000;
  private static final int DISPOSABLE_NANOS = 222_222_000;

  private FileTimes() {}

  static void save(Path file, BlockClass blockClass, long usedSeconds) throws IOException {
    int nanos =
        switch (blockClass) {
          case INDEX -> INDEX_NANOS;
          case DISPOSABLE -> DISPOSABLE_NANOS;
          case NORMAL, PINNED -> 0;
        };
    Files.getFileAttributeView(file, BasicFileAttributeView.class, LinkOption.NOFOLLOW_LINKS)
        .setTimes(FileTime.from(Instant.ofEpochSecond(usedSeconds, nanos)), null, null);
  }

  static BlockClass classOf(FileTime time) {
    return switch (time.toInstant().get(ChronoField.NANO_OF_SECOND)) {
      case INDEX_NANOS -> BlockClass.INDEX;
      case DISPOSABLE_NANOS -> BlockClass.DISPOSABLE;
      default -> BlockClass.NORMAL;
    };
  }
}
