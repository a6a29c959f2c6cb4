package io.larder.e2e.cluster.support;

import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;

/**
 * A program for a pod, which keeps reading a file of weights until {@code /tmp/stop} exists. It
 * reads through a descriptor and a mapping that stay open, and through new ones, and fails at the
 * first error or wrong byte. It is one class that needs only the JDK, so that it is easy to copy.
 */
public final class WeightsReader {
  private static final int CHUNK_BYTES = 1 << 20;

  private WeightsReader() {}

  /** Returns a range of the weights, in which each 8 bytes are derived from their offset. */
  public static ByteBuffer weights(long offset, int lengthBytes) {
    ByteBuffer bytes = ByteBuffer.allocate(lengthBytes);
    while (bytes.hasRemaining()) {
      bytes.putLong((offset + bytes.position() + 1) * 0x9E3779B97F4A7C15L);
    }
    return bytes.flip();
  }

  /** Takes the file's path. It counts its passes over the file in {@code /tmp/passes}. */
  public static void main(String[] arguments) throws IOException, InterruptedException {
    Path file = Path.of(arguments[0]);
    try (FileChannel held = FileChannel.open(file);
        Arena arena = Arena.ofConfined()) {
      MemorySegment mapping = held.map(FileChannel.MapMode.READ_ONLY, 0, held.size(), arena);
      for (int pass = 1; !Files.exists(Path.of("/tmp/stop")); pass++) {
        for (long offset = 0; offset < mapping.byteSize(); offset += CHUNK_BYTES) {
          check(held, mapping, offset);
          try (FileChannel fresh = FileChannel.open(file);
              Arena brief = Arena.ofConfined()) {
            check(fresh, fresh.map(FileChannel.MapMode.READ_ONLY, 0, fresh.size(), brief), offset);
          }
          Thread.sleep(50);
        }
        Files.writeString(Path.of("/tmp/passes"), "pass\n".repeat(pass));
      }
    }
    System.out.println("every byte was right");
  }

  private static void check(FileChannel channel, MemorySegment mapping, long offset)
      throws IOException {
    ByteBuffer expected = weights(offset, CHUNK_BYTES);
    ByteBuffer read = ByteBuffer.allocate(CHUNK_BYTES);
    channel.read(read, offset);
    if (!read.flip().equals(expected)) {
      throw new IOException("wrong bytes were read at " + offset);
    } else if (!mapping.asSlice(offset, CHUNK_BYTES).asByteBuffer().equals(expected)) {
      throw new IOException("wrong bytes are mapped at " + offset);
    }
  }
}
