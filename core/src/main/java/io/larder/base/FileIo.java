package io.larder.base;

import java.io.IOException;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.channels.GatheringByteChannel;
import java.util.Arrays;

/** Whole reads and writes on channels, which may each move only a part. */
public final class FileIo {
  private FileIo() {}

  /** Fills the rest of the buffer from the position on; false if the file ends first. */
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

  public static void writeFully(GatheringByteChannel channel, ByteBuffer... buffers)
      throws IOException {
    while (Arrays.stream(buffers).anyMatch(ByteBuffer::hasRemaining)) {
      channel.write(buffers);
    }
  }
}
