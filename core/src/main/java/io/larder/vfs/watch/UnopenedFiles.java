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
import io.larder.vfs.spi.MetadataReader;
import java.lang.foreign.MemorySegment;
import java.time.Duration;

/**
 * Serves reads on a watched or a sealed mount, where the kernel opens files without asking the
 * server. There are no handles, so all readers of a file share its read-ahead state.
 */
public final class UnopenedFiles {
  private static final int MAX_FILES = 4096;

  private final Environment env;
  private final MetadataReader metadata;
  private final ReadContext readContext;

  /**
   * The read-ahead state of each file. It expires quickly, so that the next pass over a file is not
   * mistaken for the end of the previous one.
   */
  private final Cache<Long, ReadAhead> streams;

  public UnopenedFiles(Environment env, MetadataReader metadata, ReadContext readContext) {
    this.env = env;
    this.streams =
        Caffeine.newBuilder()
            .executor(Runnable::run)
            .maximumSize(MAX_FILES)
            .ticker(env::nanoTime)
            .expireAfterAccess(Duration.ofSeconds(5))
            .build();
    this.metadata = metadata;
    this.readContext = readContext;
  }

  /** Returns the number of bytes read, which falls short only at the end of the file. */
  public int read(long inode, long offset, MemorySegment into, ReadMode mode) {
    var state = new FileState(env, metadata, inode, (_, _) -> {});
    boolean isSmall =
        state.layout(offset / ChunkLayout.CHUNK_BYTES).attributes().lengthBytes()
            < ReadAhead.MIN_STREAM_BYTES;
    return new FileReader(
            env,
            state,
            readContext,
            isSmall
                ? readContext.newReadAhead()
                : streams.get(inode, _ -> readContext.newReadAhead()))
        .read(offset, into, mode);
  }
}
