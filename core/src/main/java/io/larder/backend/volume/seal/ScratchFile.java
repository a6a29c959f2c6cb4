package io.larder.backend.volume.seal;

import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.base.FileIo;
import io.larder.base.LarderException;
import java.io.IOException;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;
import java.nio.ByteBuffer;
import java.nio.channels.FileChannel;
import java.nio.file.Files;
import java.nio.file.Path;
import java.util.List;
import java.util.concurrent.CopyOnWriteArrayList;

/**
 * Memory that lies in a temporary file, so that the size of a data set is limited by the disk and
 * not by the heap. It begins as zeros. One thread may grow it while others use what it has.
 */
final class ScratchFile implements AutoCloseable {
  /** Nothing that is stored may cross a multiple of this. */
  static final int WINDOW_BYTES = 4 << 20;

  private final FileChannel file;
  private final Arena arena = Arena.ofShared();
  private final List<MemorySegment> windows = new CopyOnWriteArrayList<>();

  ScratchFile(Path directory) {
    try {
      this.file = FileIo.openTemporary(Files.createTempFile(directory, "larder-seal-", ""));
    } catch (IOException e) {
      throw LarderException.system("make a temporary file in " + directory, e);
    }
  }

  /** Writes the zeros, because a full disk would otherwise show as a fault in the mapping. */
  void growTo(long lengthBytes) {
    try {
      for (long at = (long) windows.size() * WINDOW_BYTES; at < lengthBytes; at += WINDOW_BYTES) {
        FileIo.writeFully(file, ByteBuffer.allocate(WINDOW_BYTES));
        windows.add(file.map(FileChannel.MapMode.READ_WRITE, at, WINDOW_BYTES, arena));
      }
    } catch (IOException e) {
      throw LarderException.system("grow a temporary file; TMPDIR chooses its disk", e);
    }
  }

  MemorySegment slice(long position, int lengthBytes) {
    return windows
        .get((int) (position / WINDOW_BYTES))
        .asSlice(position % WINDOW_BYTES, lengthBytes);
  }

  /** Reads one of the file's {@code long}s, by its number. */
  long get(long index) {
    long position = index * Long.BYTES;
    return windows.get((int) (position / WINDOW_BYTES)).get(JAVA_LONG, position % WINDOW_BYTES);
  }

  void set(long index, long value) {
    long position = index * Long.BYTES;
    windows.get((int) (position / WINDOW_BYTES)).set(JAVA_LONG, position % WINDOW_BYTES, value);
  }

  @Override
  public void close() {
    arena.close();
    try {
      file.close();
    } catch (IOException _) {
      // Its content is no longer needed.
    }
  }
}
