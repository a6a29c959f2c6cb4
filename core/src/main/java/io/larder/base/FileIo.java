package io.larder.base;

import static java.util.Objects.requireNonNull;

import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.channels.GatheringByteChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.nio.file.StandardCopyOption;
import java.nio.file.StandardOpenOption;

/**
 * Helpers for complete and durable file I/O. A single call on a channel may transfer only part of a
 * buffer.
 */
public final class FileIo {
  /**
   * The size of the writes that copy a stream to a local disk. The kernel caches a larger write in
   * large folios. In a virtual machine that returns free memory to its host, those come from the
   * returned memory, and are several times slower to fill.
   */
  public static final int STREAM_STEP_BYTES = 64 << 10;

  /**
   * Limits each write, because the JDK copies heap data through a per-thread buffer that stays as
   * large as the largest write.
   */
  private static final int MAX_WRITE_BYTES = 1 << 20;

  private FileIo() {}

  /**
   * Fills the rest of the buffer from this position in the file. Returns false if the file ends
   * first.
   */
  public static boolean readFully(FileChannel file, long position, ByteBuffer into)
      throws IOException {
    long start = position - into.position();
    while (into.hasRemaining()) {
      if (file.read(into, start + into.position()) < 0) {
        return false;
      }
    }
    return true;
  }

  /** Creates a file atomically. Once this returns, the file survives a power cut. */
  public static void writeDurably(Path path, Path temporary, MemorySegment... parts)
      throws IOException {
    Path directory = requireNonNull(path.getParent());
    createDurably(directory);
    try {
      try (var file =
          FileChannel.open(temporary, StandardOpenOption.CREATE_NEW, StandardOpenOption.WRITE)) {
        for (MemorySegment part : parts) {
          for (long at = 0; at < part.byteSize(); ) {
            at +=
                file.write(
                    part.asSlice(at, Math.min(MAX_WRITE_BYTES, part.byteSize() - at))
                        .asByteBuffer());
          }
        }
        file.force(false);
      }
      Files.move(temporary, path, StandardCopyOption.ATOMIC_MOVE);
    } catch (IOException e) {
      Files.deleteIfExists(temporary);
      throw e;
    }
    sync(directory);
  }

  /** Creates a directory and its parents, and syncs them so that they survive a power cut. */
  public static void createDurably(Path directory) throws IOException {
    Path parent = directory.getParent();
    if (parent != null && !Files.isDirectory(directory)) {
      createDurably(parent);
      Files.createDirectories(directory);
      sync(parent);
    }
  }

  public static void sync(Path directory) throws IOException {
    try (var channel = FileChannel.open(directory)) {
      channel.force(true);
    }
  }

  public static void writeFully(GatheringByteChannel channel, ByteBuffer... buffers)
      throws IOException {
    for (ByteBuffer buffer : buffers) {
      while (buffer.hasRemaining()) {
        channel.write(buffers);
      }
    }
  }

  /**
   * Opens a new file for reading and writing, and unlinks it, so that it disappears when it is
   * closed.
   */
  public static FileChannel openTemporary(Path path) throws IOException {
    return FileChannel.open(
        path,
        StandardOpenOption.READ,
        StandardOpenOption.WRITE,
        StandardOpenOption.DELETE_ON_CLOSE);
  }
}
