package io.larder.vfs.read;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.Backoff;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockCache;
import io.larder.cache.Retention;
import io.larder.vfs.ReadMode;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.Extent;
import io.larder.vfs.write.FileWriter;
import io.larder.vfs.write.Patch;
import java.lang.foreign.MemorySegment;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Serves one handle's reads. It reads the stored file through the cache, lays this mount's unstored
 * writes over it, and triggers read-ahead.
 */
public final class FileReader {
  private static final Logger LOG = LoggerFactory.getLogger(FileReader.class);

  /** A read within this many bytes of a file's start is treated as the start of a stream. */
  private static final long START_BYTES = 1 << 20;

  /**
   * A read in the last sixteenth of a file is treated as the read of a footer. These two constants
   * limit the size of that range.
   */
  private static final long MIN_TAIL_BYTES = 128 << 10;

  private static final long MAX_TAIL_BYTES = 1 << 20;

  /**
   * A JuiceFS client with write-back commits a block before it uploads it, so a missing block may
   * still appear. The retries take about 5 s in all.
   */
  private static final int MISSING_BLOCK_RETRIES = 7;

  private final Environment env;
  private final FileState state;

  private final ReadContext readContext;
  private final BlockCache cache;
  private final Retention retention;
  private final ReadAhead readAhead;

  public FileReader(
      Environment env, FileState state, ReadContext readContext, ReadAhead readAhead) {
    this.env = env;
    this.state = state;
    this.readContext = readContext;
    this.cache = readContext.cache();
    this.retention = readContext.rules().forReading(state.inode());
    this.readAhead = readAhead;
  }

  /** Returns the number of bytes read, which falls short only at the end of the file. */
  public int read(long offset, MemorySegment into, ReadMode mode) {
    if (mode == ReadMode.CACHES) {
      int count = readChunks(offset, into, BlockCache.Intent.CACHED_ONLY);
      var _ = followStream(offset, into.byteSize());
      return count;
    }
    return readChunks(
        offset,
        into,
        followStream(offset, into.byteSize())
            ? BlockCache.Intent.STREAM
            : offset < START_BYTES ? BlockCache.Intent.START : BlockCache.Intent.RANDOM);
  }

  /**
   * Returns whether the read is part of a sequential stream, and if so, starts read-ahead for it.
   */
  private boolean followStream(long offset, long lengthBytes) {
    ReadAhead.Plan plan = readAhead.plan(offset, lengthBytes);
    if (plan != null) {
      prefetch(plan, state.layout(offset / ChunkLayout.CHUNK_BYTES).attributes().lengthBytes());
    }
    return plan != null;
  }

  private int readChunks(long offset, MemorySegment into, BlockCache.Intent intent) {
    int done = 0;
    while (done < into.byteSize()) {
      long at = offset + done;
      long wanted =
          Math.min(into.byteSize() - done, ChunkLayout.CHUNK_BYTES - at % ChunkLayout.CHUNK_BYTES);
      int count = readChunk(at, into.asSlice(done, wanted), intent);
      done += count;
      if (count < wanted) {
        break;
      }
    }
    return done;
  }

  /**
   * Reads within one chunk. If a block is missing, compaction has most likely replaced it, so the
   * layout is fetched again.
   */
  private int readChunk(long offset, MemorySegment into, BlockCache.Intent guessedIntent) {
    long chunk = offset / ChunkLayout.CHUNK_BYTES;
    Backoff backoff = RetryPolicy.ofRetries(MISSING_BLOCK_RETRIES).begin(env);
    long deadline = env.nanoTime() + readContext.outageTimeout().toNanos();
    for (boolean isRetry = false; ; isRetry = true) {
      // Get the view before the layout. A write that is stored in between is then in both, rather
      // than in neither. An object's write handle adds the unstored writes by itself.
      FileWriter writer = state.hasImmutableContents() ? null : state.writer();
      FileWriter.View view =
          writer == null ? FileWriter.View.NONE : writer.view(offset, offset + into.byteSize());
      ChunkLayout layout = isRetry ? state.refetchLayout(chunk) : state.layout(chunk);
      if (offset == 0 && !isRetry) {
        readContext.directories().onFileStart(layout);
      }
      readContext.eager().onRead(layout.attributes(), retention);
      try {
        long length = Math.max(view.end(), layout.attributes().lengthBytes());
        MemorySegment wanted = into.asSlice(0, Math.clamp(length - offset, 0, into.byteSize()));
        boolean isTail =
            guessedIntent == BlockCache.Intent.RANDOM
                && length - offset <= Math.clamp(length / 16, MIN_TAIL_BYTES, MAX_TAIL_BYTES);
        BlockCache.Intent intent = isTail ? BlockCache.Intent.TAIL : guessedIntent;
        copy(layout, offset, wanted, intent);
        for (Patch patch : view.patches()) {
          apply(patch, offset, wanted, intent);
        }
        cache.countRead(layout.attributes().parent(), wanted.byteSize());
        return (int) wanted.byteSize();
      } catch (LarderException e) {
        if (e.reason() == Reason.OVERLOADED && env.nanoTime() - deadline < 0) {
          continue; // Downloads that are waiting for an outage to end hold all the buffers.
        } else if (e.reason() != Reason.OBJECT_MISSING) {
          throw e;
        }
        if (!state.hasImmutableContents()) {
          backoff.pauseOrThrow(e);
        } else if (isRetry) {
          LOG.warn("an open file can no longer be read: {}", e.getMessage());
          throw new LarderException(Reason.NO_SUCH_ENTRY, e.getMessage(), e);
        }
      }
    }
  }

  private void apply(Patch patch, long offset, MemorySegment into, BlockCache.Intent intent) {
    switch (patch) {
      case Patch.InMemory(long at, MemorySegment bytes) ->
          into.asSlice(at - offset).copyFrom(bytes);
      case Patch.Stored(Extent extent) ->
          cache.read(
              extent.block(),
              extent.blockOffset(),
              into.asSlice(extent.fileOffset() - offset, extent.lengthBytes()),
              intent,
              retention);
    }
  }

  private void copy(ChunkLayout layout, long offset, MemorySegment into, BlockCache.Intent intent) {
    long end = offset + into.byteSize();
    long at = offset;
    for (Extent extent : layout.from(offset)) {
      if (extent.fileOffset() >= end) {
        break;
      }
      long start = Math.max(at, extent.fileOffset());
      fillHole(into, at - offset, start - at);
      at = Math.min(end, extent.end());
      cache.read(
          extent.block(),
          extent.blockOffset() + (int) (start - extent.fileOffset()),
          into.asSlice(start - offset, at - start),
          extent.intentFor(intent),
          retention);
    }
    fillHole(into, at - offset, end - at);
  }

  private static void fillHole(MemorySegment into, long offset, long lengthBytes) {
    if (lengthBytes > 0) {
      into.asSlice(offset, lengthBytes).fill((byte) 0);
    }
  }

  private void prefetch(ReadAhead.Plan plan, long lengthBytes) {
    long until = Math.min(plan.until(), lengthBytes);
    try {
      for (long at = plan.from();
          at < until;
          at = (at / ChunkLayout.CHUNK_BYTES + 1) * ChunkLayout.CHUNK_BYTES) {
        for (Extent extent : state.layout(at / ChunkLayout.CHUNK_BYTES).from(at)) {
          if (extent.fileOffset() >= until
              || !(extent.isReadExactly() || cache.readAhead(extent.block(), retention))) {
            return;
          }
          readAhead.fetched(plan, extent.end());
        }
      }
    } catch (LarderException e) {
      LOG.debug("no read-ahead for inode {}: {}", state.inode(), e.getMessage());
    }
  }
}
