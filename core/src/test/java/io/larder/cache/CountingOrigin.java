package io.larder.cache;

import static org.assertj.core.api.Assertions.assertThat;

import io.larder.testkit.SeededBytes;
import java.lang.foreign.MemorySegment;
import java.util.Arrays;
import java.util.concurrent.atomic.AtomicLong;

/**
 * A fake origin that derives each block's bytes from its key and counts the downloaded bytes. A
 * test can delay or fail downloads through {@link #beforeEach}.
 */
public final class CountingOrigin implements Origin {
  public final AtomicLong bytes = new AtomicLong();
  public volatile Runnable beforeEach = () -> {};

  public static byte[] contentOf(BlockKey key) {
    return SeededBytes.bytes(key.id().high(), key.lengthBytes());
  }

  /** Reads a range through the cache, and checks it. */
  public static void assertReads(
      BlockCache cache, BlockKey key, int offset, int length, BlockCache.Intent intent) {
    byte[] read = new byte[length];
    cache.read(key, offset, MemorySegment.ofArray(read), intent, Retention.Plain.READ);
    assertThat(Arrays.mismatch(read, 0, length, contentOf(key), offset, offset + length))
        .as("the first wrong byte of %s", key)
        .isEqualTo(-1);
  }

  public static void assertReads(BlockCache cache, BlockKey key) {
    assertReads(cache, key, 0, key.lengthBytes(), BlockCache.Intent.STREAM);
  }

  @Override
  public void download(BlockKey key, int offset, MemorySegment into) {
    beforeEach.run();
    bytes.addAndGet(into.byteSize());
    into.copyFrom(MemorySegment.ofArray(contentOf(key)).asSlice(offset, into.byteSize()));
  }

  @Override
  public boolean readsRanges() {
    return true;
  }
}
