package io.larder.vfs.write;

import io.larder.vfs.spi.Extent;
import java.lang.foreign.MemorySegment;

/**
 * Written bytes that are not yet committed, but that a reader on the same mount must already see.
 */
public sealed interface Patch {

  /** A copy of bytes that are still in a write buffer. */
  record InMemory(long fileOffset, MemorySegment bytes) implements Patch {}

  /** Bytes whose block has been uploaded. */
  record Stored(Extent extent) implements Patch {}
}
