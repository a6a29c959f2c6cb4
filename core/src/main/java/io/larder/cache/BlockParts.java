package io.larder.cache;

import io.larder.base.Hashing;
import io.larder.cache.eviction.AdmissionResult;
import java.lang.foreign.MemorySegment;

/**
 * Caches 64 KiB parts of a block when the whole block is not worth caching. Each part is stored as
 * a block of its own, with an id that is derived from the whole block's id and the part's offset.
 */
final class BlockParts {
  static final int PART_BYTES = 64 << 10;

  private final DiskCache disk;

  BlockParts(DiskCache disk) {
    this.disk = disk;
  }

  static int startOf(int offset) {
    return offset - offset % PART_BYTES;
  }

  /** Rounds the offset up to the end of a part. */
  static int endOf(BlockKey key, int offset) {
    return Math.min(key.lengthBytes(), startOf(offset + PART_BYTES - 1));
  }

  private static BlockKey partAt(BlockKey key, int start) {
    return new BlockKey(
        key.name(),
        endOf(key, start + 1) - start,
        new BlockId(Hashing.mix(key.id().high(), start), Hashing.mix(key.id().low(), start)));
  }

  /** Reads a range from cached parts. Returns false if any of them is missing. */
  boolean read(BlockKey key, int offset, MemorySegment into, Retention retention) {
    int end = offset + (int) into.byteSize();
    for (int at = offset; at < end; at = endOf(key, at + 1)) {
      MemorySegment piece = into.asSlice(at - offset, Math.min(end, endOf(key, at + 1)) - at);
      if (!disk.read(partAt(key, startOf(at)), at - startOf(at), piece, retention)) {
        return false;
      }
    }
    return true;
  }

  /** Caches the bytes, which must consist of whole parts. They are borrowed. */
  void write(BlockKey key, int start, MemorySegment parts, Retention retention) {
    for (int at = 0; at < parts.byteSize(); at += PART_BYTES) {
      BlockKey part = partAt(key, start + at);
      MemorySegment bytes = parts.asSlice(at, part.lengthBytes());
      if (!disk.mayHave(part.id())
          && disk.write(part, bytes, Checksums.of(part, 0, bytes), retention)
              == AdmissionResult.FAILED) {
        return;
      }
    }
  }

  void drop(BlockKey key) {
    for (int start = 0; start < key.lengthBytes(); start += PART_BYTES) {
      disk.drop(partAt(key, start).id());
    }
  }
}
