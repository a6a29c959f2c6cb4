package io.larder.vfs.write;

import io.larder.vfs.spi.Extent;
import java.lang.foreign.MemorySegment;

/** Written bytes that a reader on the same mount must see before they are part of their file. */
public sealed interface Patch {
  record InMemory(long fileOffset, MemorySegment bytes) implements Patch {}

  record Stored(Extent extent) implements Patch {}
}
