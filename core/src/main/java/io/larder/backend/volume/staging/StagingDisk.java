package io.larder.backend.volume.staging;

import static java.util.Objects.requireNonNull;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.base.FileIo;
import io.larder.base.Hashing;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.DiskCache;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.FileStore;
import java.nio.file.FileVisitOption;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.SequencedMap;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * This process's staging directory under one disk's {@code rawstaging/}. A process keeps its
 * directory locked while it lives, so a directory that can be locked belongs to a dead process, and
 * is adopted. Adopting creates no file, so it works on a full disk.
 */
final class StagingDisk implements AutoCloseable {
  private static final String VERSION = "v1";
  private static final String LOCK = "lock";
  private static final String TEMPORARY = ".tmp";
  private static final Pattern BLOCK = Pattern.compile("(\\w+)-(\\d{1,18})_(\\d{1,4})_(\\d{1,8})");

  private final Environment env;
  private final Path directory;
  private final FileStore fileStore;

  /** The directories that this process owns, with their locks. New blocks go to the first. */
  private final SequencedMap<Path, FileChannel> owned = new LinkedHashMap<>();

  private final double freeSpaceRatio;

  private static Path parentIn(Path volumeDirectory) {
    return volumeDirectory.resolve("rawstaging").resolve(VERSION);
  }

  /** Whether any process has ever staged blocks here. */
  static boolean isUsed(Path volumeDirectory) {
    return Files.isDirectory(parentIn(volumeDirectory));
  }

  /** What cannot be listed, or was staged in a later format, may be a block and counts as one. */
  static boolean hasBlocks(Path volumeDirectory) {
    Path known = parentIn(volumeDirectory);
    try (Stream<Path> files =
        Files.walk(requireNonNull(known.getParent()), 3, FileVisitOption.FOLLOW_LINKS)) {
      return files.anyMatch(
          file ->
              (Files.isSymbolicLink(file) && !Files.exists(file))
                  || (file.startsWith(known)
                      ? BLOCK.matcher(file.getFileName().toString()).matches()
                      : isOfLaterFormat(volumeDirectory.relativize(file))));
    } catch (NoSuchFileException e) {
      return false;
    } catch (IOException | UncheckedIOException e) {
      return true;
    }
  }

  private static boolean isOfLaterFormat(Path inVolume) {
    return inVolume.getNameCount() == 4
        && inVolume.getName(1).toString().matches("v\\d+")
        && !inVolume.endsWith(LOCK);
  }

  StagingDisk(Environment env, Path volumeDirectory, double freeSpaceRatio) throws IOException {
    this.env = env;
    this.freeSpaceRatio = freeSpaceRatio;
    DiskCache.claimDirectory(volumeDirectory);
    Path parent = parentIn(volumeDirectory);
    FileIo.createDurably(parent);
    // Processes start one at a time, so that none adopts a directory that its creator has not
    // locked yet.
    try (FileChannel startupLock = openLock(parent);
        var _ = startupLock.lock()) {
      for (Path other : list(parent)) {
        if (Files.isDirectory(other)) {
          adoptIfAbandoned(other);
        }
      }
      if (owned.isEmpty()) {
        Path fresh = parent.resolve(Hashing.randomHex(8));
        FileIo.createDurably(fresh);
        adoptIfAbandoned(fresh);
      }
      directory = owned.firstEntry().getKey();
      fileStore = Files.getFileStore(directory);
    } catch (IOException e) {
      close();
      throw e;
    }
  }

  private static FileChannel openLock(Path directory) throws IOException {
    return FileChannel.open(
        directory.resolve(LOCK), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
  }

  private void adoptIfAbandoned(Path other) throws IOException {
    try {
      if (!owned.isEmpty() && list(other).isEmpty()) {
        // The directory's lock file could not be created, or its owner is removing it.
        Files.delete(other);
        return;
      }
      FileChannel lock = openLock(other);
      owned.put(other, lock);
      if (lock.tryLock() == null || !Files.exists(other.resolve(LOCK))) {
        requireNonNull(owned.remove(other)).close();
        return;
      }
      for (Path file : list(other)) {
        if (file.getFileName().toString().endsWith(TEMPORARY)) {
          Files.delete(file);
        }
      }
    } catch (NoSuchFileException _) {
      // The directory's owner has just exited and removed it.
    }
  }

  private static List<Path> list(Path directory) throws IOException {
    try (Stream<Path> files = Files.list(directory)) {
      return files.toList();
    }
  }

  /** Returns the blocks in the adopted directories. */
  List<StagedBlock> found() throws IOException {
    var blocks = new ArrayList<StagedBlock>();
    var files = new ArrayList<Path>();
    for (Path own : owned.keySet()) {
      files.addAll(list(own));
    }
    for (Path file : files) {
      Matcher name = BLOCK.matcher(file.getFileName().toString());
      if (name.matches()) {
        var block =
            new SliceBlock(
                Long.parseLong(name.group(2)),
                Integer.parseInt(name.group(3)),
                Integer.parseInt(name.group(4)));
        blocks.add(
            new StagedBlock(
                block,
                block.key(name.group(1)),
                file,
                Files.getLastModifiedTime(file).toInstant(),
                true));
      }
    }
    return blocks;
  }

  /** Writes a block, and returns once it would survive a power failure. */
  StagedBlock write(SliceBlock block, String incarnation, MemorySegment data) throws IOException {
    BlockKey key = block.key(incarnation);
    Path file =
        directory.resolve(
            incarnation + "-" + block.sliceId() + "_" + block.index() + "_" + block.lengthBytes());
    // Do not create the directory again, because it would then have no lock.
    if (!Files.isDirectory(directory)) {
      throw new NoSuchFileException(directory.toString());
    }
    FileIo.writeDurably(
        file,
        file.resolveSibling(file.getFileName() + TEMPORARY),
        data,
        MemorySegment.ofArray(Checksums.of(key, 0, data)));
    return new StagedBlock(block, key, file, env.now(), false);
  }

  /**
   * Staging may continue after caching has stopped, until half of the reserved free space is left.
   */
  boolean hasSpaceFor(long bytes) throws IOException {
    return fileStore.getUsableSpace() - bytes > fileStore.getTotalSpace() * freeSpaceRatio / 2;
  }

  boolean isShortOfSpace() {
    try {
      return fileStore.getUsableSpace() < fileStore.getTotalSpace() * freeSpaceRatio;
    } catch (IOException e) {
      return true;
    }
  }

  /** Unlocks the directories, and removes those that are empty. A successor adopts the others. */
  @Override
  public void close() {
    owned.forEach(
        (own, lock) -> {
          try (lock) {
            if (list(own).size() == 1) {
              Files.delete(own.resolve(LOCK));
              Files.delete(own);
            }
          } catch (IOException _) {
            // The next process to start cleans up.
          }
        });
  }

  @Override
  public String toString() {
    return directory.toString();
  }
}
