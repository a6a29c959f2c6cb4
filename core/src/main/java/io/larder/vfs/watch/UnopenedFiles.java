package io.larder.vfs.watch;

import com.github.benmanes.caffeine.cache.Cache;
import com.github.benmanes.caffeine.cache.Caffeine;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.ReadMode;
import io.larder.vfs.inode.FileState;
import io.larder.vfs.read.FileReader;
import io.larder.vfs.read.ReadAhead;
import io.larder.vfs.read.ReadContext;
import io.larder.vfs.spi.ChunkLayout;
import java.lang.foreign.MemorySegment;
import java.time.Duration;

/** Reads for a kernel that does not tell of opens. All readers of a file share its read-ahead. */
public final class UnopenedFiles {
  private static final int MAX_FILES = 4096;

  private final Environment env;
  private final WatchedMetadata source;
  private final ReadContext downloads;

  /** They go soon, lest the next pass over a file be taken for the end of the last. */
  private final Cache<Long, ReadAhead> streams;

  public UnopenedFiles(Environment env, WatchedMetadata source, ReadContext downloads) {
    this.env = env;
    this.streams =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_FILES)
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofSeconds(5))
            .build();
    this.source = source;
    this.downloads = downloads;
  }

  public WatchedMetadata source() {
    return source;
  }

  /** Returns the number of bytes read, which falls short only at the end of the file. */
  public int read(long inode, long offset, MemorySegment into, ReadMode from) {
    var state = new FileState(env, source, inode, (_, _) -> {});
    boolean isSmall =
        state.layout(offset / ChunkLayout.WINDOW_BYTES).attributes().lengthBytes()
            < ReadAhead.PROOF_BYTES;
    return new FileReader(
            env,
            state,
            downloads,
            isSmall ? downloads.newReadAhead() : streams.get(inode, _ -> downloads.newReadAhead()))
        .read(offset, into, from);
  }
}
