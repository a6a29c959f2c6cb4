package io.larder.backend.bucket.inode;

import java.util.Arrays;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/**
 * Decodes records, and remembers the latest results. One write to a file asks for its inode about a
 * dozen times. A result is reused only for the same bytes, so it needs no invalidation.
 */
final class InodeDecoder {
  private static final int SLOTS = 64;

  @SuppressWarnings("ArrayRecordComponent") // It is never compared.
  private record Decoded(byte[] stored, BucketInode node) {}

  private final AtomicReferenceArray<@Nullable Decoded> latest = new AtomicReferenceArray<>(SLOTS);

  /** Takes ownership of the bytes. */
  BucketInode decode(long inode, byte[] stored) {
    int slot = Math.floorMod(Long.hashCode(inode), SLOTS);
    Decoded known = latest.get(slot);
    if (known == null || known.node().inode() != inode || !Arrays.equals(known.stored(), stored)) {
      known = new Decoded(stored, InodeCodec.decode(inode, stored));
      latest.set(slot, known);
    }
    return known.node();
  }
}
