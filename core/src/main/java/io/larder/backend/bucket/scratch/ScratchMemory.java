package io.larder.backend.bucket.scratch;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.config.Units;
import io.larder.os.FileRegion;
import java.io.IOException;
import java.nio.file.NoSuchFileException;
import java.util.BitSet;
import java.util.Set;
import java.util.stream.IntStream;

/**
 * Scratch files in the mount's shared memory, for a mount that has no usable disk. That memory is
 * sparse, so each file gets a fixed window of it, and costs only what it holds.
 */
final class ScratchMemory implements ScratchArea {
  static final String PREFIX = "memory:";
  private static final long WINDOW_BYTES = ScratchFile.DATA_AT + Units.GIB;

  private final FileRegion memory;
  private final long limitBytes;
  private final int windows;
  private final BitSet taken = new BitSet();

  ScratchMemory(FileRegion memory, long limitBytes) {
    this.memory = memory;
    this.limitBytes = limitBytes;
    this.windows = (int) (memory.lengthBytes() / WINDOW_BYTES);
  }

  @Override
  public synchronized Storage create(String name) {
    int number = taken.nextClearBit(0);
    if (number >= windows) {
      throw new LarderException(
          Reason.NO_SPACE,
          "without a cache disk, a mount has at most " + windows + " scratch files");
    }
    return take(number);
  }

  @Override
  public synchronized Storage open(String location) throws IOException {
    int number = Integer.parseInt(location.substring(PREFIX.length()));
    if (taken.get(number)) {
      throw new NoSuchFileException(location);
    }
    return take(number);
  }

  private Storage take(int number) {
    taken.set(number);
    return new Storage(PREFIX + number, window(number), () -> free(number));
  }

  private synchronized void free(int number) {
    window(number).clear();
    taken.clear(number);
  }

  private FileRegion window(int number) {
    return memory.slice(number * WINDOW_BYTES, WINDOW_BYTES);
  }

  @Override
  public long freeBytes(long usedBytes) {
    return limitBytes - usedBytes;
  }

  @Override
  public synchronized void deleteAllBut(Set<String> locations) {
    IntStream.range(0, windows).filter(number -> !taken.get(number)).forEach(this::free);
  }
}
