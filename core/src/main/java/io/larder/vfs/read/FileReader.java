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

/** One handle's reads: the stored file, with this mount's unstored writes laid over it. */
public final class FileReader {
  private static final Logger LOG = LoggerFactory.getLogger(FileReader.class);

  /** Reads within this much of a file's start are taken for the start of a stream. */
  private static final long START_BYTES = 1 << 20;

  /** A footer lies within the last sixteenth of a file, but within these bounds. */
  private static final long MIN_TAIL_BYTES = 128 << 10;

  private static final long MAX_TAIL_BYTES = 1 << 20;

  /** A JuiceFS client with write-back commits a block before it uploads it. About 5 s in all. */
  private static final int MISSING_BLOCK_RETRIES = 7;

  private final Environment env;
  private final FileState state;

  private final ReadContext downloads;
  private final BlockCache cache;
  private final Retention retention;
  private final ReadAhead readAhead;

  public FileReader(Environment env, FileState state, ReadContext downloads, ReadAhead readAhead) {
    this.env = env;
    this.state = state;
    this.downloads = downloads;
    this.cache = downloads.cache();
    this.retention = downloads.rules().forReading(state.inode());
    this.readAhead = readAhead;
  }

  /** Returns the number of bytes read, which falls short only at the end of the file. */
  public int read(long offset, MemorySegment into, ReadMode from) {
    if (from == ReadMode.CACHES) {
      int count = readWindows(offset, into, BlockCache.Intent.CACHED_ONLY);
      var _ = followStream(offset, into.byteSize());
      return count;
    }
    return readWindows(
        offset,
        into,
        followStream(offset, into.byteSize())
            ? BlockCache.Intent.STREAM
            : offset < START_BYTES ? BlockCache.Intent.START : BlockCache.Intent.RANDOM);
  }

  /** Returns whether the read is part of a stream, which is then read ahead. */
  private boolean followStream(long offset, long lengthBytes) {
    ReadAhead.Plan plan = readAhead.plan(offset, lengthBytes);
    if (plan != null) {
      fetchAhead(plan, state.layout(offset / ChunkLayout.WINDOW_BYTES).attributes().lengthBytes());
    }
    return plan != null;
  }

  private int readWindows(long offset, MemorySegment into, BlockCache.Intent intent) {
    int done = 0;
    while (done < into.byteSize()) {
      long at = offset + done;
      long wanted =
          Math.min(
              into.byteSize() - done, ChunkLayout.WINDOW_BYTES - at % ChunkLayout.WINDOW_BYTES);
      int count = readWindow(at, into.asSlice(done, wanted), intent);
      done += count;
      if (count < wanted) {
        break;
      }
    }
    return done;
  }

  /** A block that is gone was most likely compacted away, so the layout is fetched again. */
  private int readWindow(long offset, MemorySegment into, BlockCache.Intent guess) {
    long window = offset / ChunkLayout.WINDOW_BYTES;
    Backoff backoff = RetryPolicy.ofRetries(MISSING_BLOCK_RETRIES).begin(env);
    long deadline = env.nanoTime() + downloads.patience().toNanos();
    for (boolean again = false; ; again = true) {
      // The view first: a write that is stored in between is then in both, and never in neither.
      FileWriter writer = state.writer();
      FileWriter.View view =
          writer == null ? FileWriter.View.NONE : writer.view(offset, offset + into.byteSize());
      ChunkLayout layout = again ? state.relocate(window) : state.layout(window);
      if (offset == 0 && !again) {
        downloads.directories().begun(layout);
      }
      downloads.eager().reading(layout.attributes(), retention);
      try {
        long length = Math.max(view.end(), layout.attributes().lengthBytes());
        MemorySegment wanted = into.asSlice(0, Math.clamp(length - offset, 0, into.byteSize()));
        boolean isTail =
            guess == BlockCache.Intent.RANDOM
                && length - offset <= Math.clamp(length / 16, MIN_TAIL_BYTES, MAX_TAIL_BYTES);
        BlockCache.Intent intent = isTail ? BlockCache.Intent.TAIL : guess;
        copy(layout, offset, wanted, intent);
        view.patches().forEach(patch -> apply(patch, offset, wanted, intent));
        cache.countRead(layout.attributes().parent(), wanted.byteSize());
        return (int) wanted.byteSize();
      } catch (LarderException e) {
        if (e.reason() == Reason.OVERLOADED && env.nanoTime() - deadline < 0) {
          continue; // Downloads that wait out an outage hold the buffers.
        } else if (e.reason() != Reason.OBJECT_MISSING) {
          throw e;
        }
        if (!state.isOneVersion()) {
          backoff.pauseOrThrow(e);
        } else if (again) {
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
      into.asSlice(at - offset, start - at).fill((byte) 0);
      at = Math.min(end, extent.end());
      cache.read(
          extent.block(),
          extent.blockOffset() + (int) (start - extent.fileOffset()),
          into.asSlice(start - offset, at - start),
          intent,
          retention);
    }
    into.asSlice(at - offset, end - at).fill((byte) 0);
  }

  private void fetchAhead(ReadAhead.Plan plan, long lengthBytes) {
    long until = Math.min(plan.until(), lengthBytes);
    try {
      for (long at = plan.from();
          at < until;
          at = (at / ChunkLayout.WINDOW_BYTES + 1) * ChunkLayout.WINDOW_BYTES) {
        for (Extent extent : state.layout(at / ChunkLayout.WINDOW_BYTES).from(at)) {
          if (extent.fileOffset() >= until || !cache.readAhead(extent.block(), retention)) {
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
