package io.larder.backend.bucket.scratch;

import static java.util.Objects.requireNonNull;
import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.os.Descriptor;
import io.larder.os.DiskSpace;
import io.larder.os.FileRegion;
import java.io.File;
import java.io.IOException;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.attribute.PosixFilePermissions;
import java.time.Duration;
import java.time.Instant;
import java.util.Set;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * One mount's scratch files on one cache disk, in {@code scratch/v1/MOUNT/}.
 *
 * <p>A lock could not show that the mount is alive, as nobody would hold it between two servers. So
 * the mount touches its directory regularly, and deletes those that nobody has touched for long.
 */
final class ScratchDirectory implements ScratchArea {
  private static final Logger LOG = LoggerFactory.getLogger(ScratchDirectory.class);
  private static final Duration ABANDONED_AFTER = Duration.ofHours(1);

  private final Path directory;
  private final double freeSpaceRatio;

  ScratchDirectory(Path directory, double freeSpaceRatio) {
    this.directory = directory;
    this.freeSpaceRatio = freeSpaceRatio;
  }

  static Path pathIn(Path cacheDirectory, String mount) {
    return cacheDirectory.resolve("scratch").resolve("v1").resolve(mount).toAbsolutePath();
  }

  Path path() {
    return directory;
  }

  @Override
  public Storage create(String name) throws IOException {
    makeDirectory();
    return storageOf(directory.resolve(name));
  }

  private void makeDirectory() throws IOException {
    Files.createDirectories(
        directory,
        PosixFilePermissions.asFileAttribute(PosixFilePermissions.fromString("rwx------")));
  }

  @Override
  public Storage open(String location) throws IOException {
    return storageOf(Path.of(location).toRealPath());
  }

  private Storage storageOf(Path file) throws IOException {
    Descriptor descriptor = Descriptor.openOrCreate(file);
    return new Storage(
        directory.resolve(file.getFileName()).toString(),
        new FileRegion(descriptor.number(), 0, Long.MAX_VALUE),
        () -> {
          var _ = file.toFile().delete();
          descriptor.close();
        });
  }

  /**
   * Scratch files may take half of the space that the cache leaves free, as staged blocks may. The
   * cache then evicts to win that back.
   */
  @Override
  public long freeBytes(long usedBytes) {
    try {
      DiskSpace space = measure();
      return space.totalBytes() == 0
          ? Long.MAX_VALUE
          : space.freeBytes() - (long) (space.totalBytes() * freeSpaceRatio / 2);
    } catch (IOException e) {
      LOG.debug("no scratch files in {}: {}", directory, LarderException.describe(e));
      return 0;
    }
  }

  private DiskSpace measure() throws IOException {
    try {
      return DiskSpace.of(directory);
    } catch (NoSuchFileException _) {
      makeDirectory();
      return DiskSpace.of(directory);
    }
  }

  @Override
  public void deleteAllBut(Set<String> locations) {
    for (File file : filesIn(directory.toFile())) {
      var _ = locations.contains(file.getPath()) || file.delete();
    }
  }

  /** Shows that this mount is alive, and deletes the scratch files of mounts that are not. */
  void touchAndSweep(Instant now) {
    var _ = directory.toFile().setLastModified(now.toEpochMilli());
    for (File other : filesIn(requireNonNull(directory.getParent()).toFile())) {
      if (other.lastModified() < now.minus(ABANDONED_AFTER).toEpochMilli()
          && !other.equals(directory.toFile())) {
        delete(other);
      }
    }
  }

  void delete() {
    delete(directory.toFile());
  }

  private static void delete(File directory) {
    for (File file : filesIn(directory)) {
      var _ = file.delete();
    }
    var _ = directory.delete();
  }

  private static File[] filesIn(File directory) {
    return requireNonNullElse(directory.listFiles(), new File[0]);
  }
}
