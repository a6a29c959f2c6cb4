package io.larder.fuse;

import static java.lang.foreign.ValueLayout.JAVA_INT;
import static java.lang.foreign.ValueLayout.JAVA_LONG;

import io.larder.base.LarderException;
import io.larder.os.Posix;
import java.lang.foreign.Arena;
import java.lang.foreign.MemorySegment;

/**
 * What a server leaves to its successor, in memory that the mount's keeper holds too.
 *
 * <p>Requests are read straight into slots here, and a slot is cleared only after its answer. So
 * the next server finds every request that was open at a crash, and answers it, on any kernel.
 * Answering twice is harmless while the file system only reads.
 */
final class SharedState {
  /**
   * One for each thread. A thread waits with its request, so this many can wait for the network.
   */
  static final int SLOTS = 64;

  static final int MAX_WRITE_BYTES = 128 << 10;

  private static final int VERSION = 1;
  private static final long VERSION_AT = 0;
  private static final long SERVERS_AT = 8;
  private static final long HEADER_BYTES = 4096;
  private static final long SLOT_BYTES = MAX_WRITE_BYTES + 4096;
  private static final long STAMPS_AT = HEADER_BYTES + SLOTS * SLOT_BYTES;
  private static final long TOTAL_BYTES = STAMPS_AT + KernelCache.TABLE_BYTES;

  private final MemorySegment memory;
  private final long serverNumber;

  SharedState(int fd) {
    var header = Arena.ofAuto().allocate(HEADER_BYTES, Long.BYTES);
    Posix.pread(fd, header);
    int version = header.get(JAVA_INT, VERSION_AT);
    if (version != 0 && version != VERSION) {
      throw LarderException.unsupported(
          "the mount's state has version " + version + ", and this Larder knows only " + VERSION);
    }
    Posix.resize(fd, TOTAL_BYTES);
    memory = Posix.mapShared(fd, TOTAL_BYTES);
    memory.set(JAVA_INT, VERSION_AT, VERSION);
    serverNumber = memory.get(JAVA_LONG, SERVERS_AT) + 1;
    memory.set(JAVA_LONG, SERVERS_AT, serverNumber);
  }

  /** 1 for the mount's first server. */
  long serverNumber() {
    return serverNumber;
  }

  MemorySegment slot(int index) {
    return memory.asSlice(HEADER_BYTES + index * SLOT_BYTES, SLOT_BYTES);
  }

  MemorySegment stamps() {
    return memory.asSlice(STAMPS_AT);
  }
}
