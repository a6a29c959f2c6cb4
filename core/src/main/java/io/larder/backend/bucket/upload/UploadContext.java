package io.larder.backend.bucket.upload;

import io.larder.backend.bucket.scratch.ScratchSpace;
import io.larder.base.concurrent.Environment;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.os.buffer.Buffer;
import io.larder.vfs.recovery.RecoveryState;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.concurrent.Semaphore;
import java.util.function.Consumer;
import java.util.function.LongFunction;

/**
 * What all of a mount's pending uploads share.
 *
 * @param blockBytes the size of a stream's blocks, which is also that of the smallest part
 * @param partBuffers limits how many buffers the uploads take from the cache, which needs the
 *     others to download what they are filled with
 */
record UploadContext(
    Environment env,
    String bucket,
    int blockBytes,
    WriteRequests writes,
    BlockCache cache,
    CacheUpdater cacheUpdater,
    LongFunction<Retention> retention,
    ScratchSpace scratch,
    RecoveryState recovery,
    Semaphore partBuffers) {
  private static final Duration BUFFER_TIMEOUT = Duration.ofMinutes(1);

  /** Lends the action a buffer of up to {@link #blockBytes}. */
  void withBuffer(int lengthBytes, Consumer<MemorySegment> action) {
    partBuffers.acquireUninterruptibly();
    try (Buffer buffer = cache.acquireBuffer(lengthBytes, BUFFER_TIMEOUT)) {
      action.accept(buffer.bytes());
    } finally {
      partBuffers.release();
    }
  }
}
