package io.larder.staging;

import io.larder.base.Environment;
import io.larder.base.FileIo;
import io.larder.base.Hashing;
import io.larder.cache.BlockKey;
import io.larder.cache.Checksums;
import io.larder.cache.DiskCache;
import io.larder.volume.SliceBlock;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.lang.foreign.MemorySegment;
import java.nio.channels.FileChannel;
import java.nio.file.FileStore;
import java.nio.file.Files;
import java.nio.file.NoSuchFileException;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;
import java.util.ArrayList;
import java.util.List;
import java.util.regex.Matcher;
import java.util.regex.Pattern;
import java.util.stream.Stream;

/**
 * This process's directory under one disk's {@code rawstaging/}. It is locked for as long as the
 * process lives, so a directory that can be locked is a dead one's, and its blocks are taken over.
 */
final class StagingDisk implements AutoCloseable {
  private static final String VERSION = "v1";
  private static final String LOCK = "lock";
  private static final String TEMPORARY = ".tmp";
  private static final Pattern BLOCK = Pattern.compile("(\\w+)-(\\d{1,18})_(\\d{1,4})_(\\d{1,8})");

  private final Environment env;
  private final Path directory;
  private final FileStore fileStore;
  private final FileChannel lock;
  private final double freeSpaceRatio;

  private static Path parentIn(Path volumeDirectory) {
    return volumeDirectory.resolve("rawstaging").resolve(VERSION);
  }

  /** Whether anybody has staged here. */
  static boolean isUsed(Path volumeDirectory) {
    return Files.isDirectory(parentIn(volumeDirectory));
  }

  static boolean hasBlocks(Path volumeDirectory) {
    try (Stream<Path> files = Files.walk(parentIn(volumeDirectory), 2)) {
      return files.anyMatch(file -> BLOCK.matcher(file.getFileName().toString()).matches());
    } catch (IOException e) {
      return false;
    } catch (UncheckedIOException e) {
      return true; // One went while it was being listed.
    }
  }

  StagingDisk(Environment env, Path volumeDirectory, double freeSpaceRatio) throws IOException {
    this.env = env;
    this.freeSpaceRatio = freeSpaceRatio;
    DiskCache.claimDirectory(volumeDirectory);
    Path parent = parentIn(volumeDirectory);
    FileIo.createDurably(parent);
    // One process starts at a time, so that none takes a directory that is not yet locked.
    try (FileChannel turn = openLock(parent);
        var _ = turn.lock()) {
      directory = parent.resolve(Hashing.randomHex(8));
      FileIo.createDurably(directory);
      fileStore = Files.getFileStore(directory);
      lock = openLock(directory);
      lock.lock();
      for (Path other : list(parent)) {
        if (Files.isDirectory(other) && !other.equals(directory)) {
          adoptIfAbandoned(other);
        }
      }
    }
  }

  private static FileChannel openLock(Path directory) throws IOException {
    return FileChannel.open(
        directory.resolve(LOCK), StandardOpenOption.CREATE, StandardOpenOption.WRITE);
  }

  private void adoptIfAbandoned(Path other) throws IOException {
    try (FileChannel theirs = openLock(other)) {
      if (theirs.tryLock() == null) {
        return;
      }
      for (Path file : list(other)) {
        String name = file.getFileName().toString();
        if (name.endsWith(TEMPORARY) || name.equals(LOCK)) {
          Files.delete(file);
        } else {
          Files.move(file, directory.resolve(name), StandardCopyOption.ATOMIC_MOVE);
        }
      }
      FileIo.sync(directory);
      Files.delete(other);
    } catch (NoSuchFileException _) {
      // Its owner has just finished, and removed it.
    }
  }

  private static List<Path> list(Path directory) throws IOException {
    try (Stream<Path> files = Files.list(directory)) {
      return files.toList();
    }
  }

  /** The blocks that were taken over. */
  List<StagedBlock> found() throws IOException {
    var blocks = new ArrayList<StagedBlock>();
    for (Path file : list(directory)) {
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

  /** Returns once the block would outlast a power cut. */
  StagedBlock write(SliceBlock block, String epoch, MemorySegment data) throws IOException {
    BlockKey key = block.key(epoch);
    Path file =
        directory.resolve(
            epoch + "-" + block.sliceId() + "_" + block.index() + "_" + block.lengthBytes());
    if (!Files.isDirectory(directory)) { // Made again, it would have no lock.
      throw new NoSuchFileException(directory.toString());
    }
    FileIo.writeDurably(
        file,
        file.resolveSibling(file.getFileName() + TEMPORARY),
        data,
        MemorySegment.ofArray(Checksums.of(key, 0, data)));
    return new StagedBlock(block, key, file, env.now(), false);
  }

  /** Staging may go on after caching has stopped, down to half of what is to be left free. */
  boolean hasRoomFor(long bytes) throws IOException {
    return fileStore.getUsableSpace() - bytes > fileStore.getTotalSpace() * freeSpaceRatio / 2;
  }

  boolean isShortOfSpace() {
    try {
      return fileStore.getUsableSpace() < fileStore.getTotalSpace() * freeSpaceRatio;
    } catch (IOException e) {
      return true;
    }
  }

  /** Leaves the directory for a successor, unless it is empty. */
  @Override
  public void close() {
    try (lock) {
      if (list(directory).size() == 1) {
        Files.delete(directory.resolve(LOCK));
        Files.delete(directory);
      }
    } catch (IOException _) {
      // Whoever starts next tidies up.
    }
  }

  @Override
  public String toString() {
    return directory.toString();
  }
}
