package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockKey;
import io.larder.vfs.model.Attributes;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.MetadataReader;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.LongConsumer;
import java.util.function.Supplier;

/**
 * Visits the blocks of a {@link FileWalk}'s files in parallel. The concurrency is the same for a
 * few large files as for many small ones.
 */
final class BlockWalk {
  /**
   * These retries take about 40 s in all. That is enough for a member to restart, or for a dead one
   * to be marked down.
   */
  private static final int RETRIES = 11;

  /** What remains to be done for a file after its blocks. */
  interface FileVisit {
    /** Is called exactly once, even if the walk has failed. */
    void end(boolean isComplete);
  }

  /** Receives the blocks of a walk. Its methods are called from many threads. */
  interface Visitor {
    /** Visits a block that holds {@code fileBytes} bytes of the file. */
    void block(String path, BlockKey key, long fileBytes);

    /** Is called before a file's blocks. The result ends once they have all been visited. */
    default FileVisit file(String path, Attributes file) {
      return _ -> {};
    }

    /** Receives the bytes of a chunk that no block holds. */
    default void hole(long fileBytes) {}

    /** Receives a block that could not be visited, even with retries. Throwing ends the walk. */
    default void failed(String path, long fileBytes, LarderException cause) {
      throw new LarderException(cause.reason(), "'" + path + "': " + cause.getMessage());
    }
  }

  private final Environment env;
  private final MetadataReader metadata;
  private final FileWalk files;
  private final int concurrency;
  private final Runnable checkpoint;

  /**
   * Creates a walk. {@code checkpoint} runs before each step, and may block to pause the walk or
   * throw to end it.
   */
  BlockWalk(
      Environment env,
      MetadataReader metadata,
      FileWalk files,
      int concurrency,
      Runnable checkpoint) {
    this.env = env;
    this.metadata = metadata;
    this.files = files;
    this.concurrency = concurrency;
    this.checkpoint = checkpoint;
  }

  void forEach(Visitor visitor) {
    var pass = new Pass(visitor);
    try (pass) {
      files.forEach(pass::addFile);
    }
    pass.throwIfFailed();
  }

  /**
   * One run over all blocks. A semaphore bounds the chunks in progress, so that the listing cannot
   * run far ahead of the workers.
   */
  private final class Pass implements AutoCloseable {
    private final Visitor visitor;
    private final ExecutorService threads = env.pool("warmup", concurrency);
    private final Semaphore chunkPermits = new Semaphore(2 * concurrency);
    private final AtomicReference<RuntimeException> failure = new AtomicReference<>();

    Pass(Visitor visitor) {
      this.visitor = visitor;
    }

    void throwIfFailed() {
      RuntimeException cause = failure.get();
      if (cause != null) {
        throw cause;
      }
    }

    void addFile(String path, Attributes file) {
      throwIfFailed();
      FileVisit visit = visitor.file(path, file);
      // The last task of a file ends its visit, so that the listing never waits for that.
      long chunks = Math.ceilDiv(file.lengthBytes(), ChunkLayout.CHUNK_BYTES);
      var chunksLeft = new AtomicLong(chunks);
      LongConsumer finished =
          count -> {
            if (chunksLeft.addAndGet(-count) == 0) {
              visit.end(failure.get() == null);
            }
          };
      long added = 0;
      for (; added < chunks && failure.get() == null; added++) {
        addChunk(path, file.inode(), added, () -> finished.accept(1));
      }
      if (added < chunks || chunks == 0) {
        finished.accept(chunks - added);
      }
    }

    private void addChunk(String path, long inode, long chunk, Runnable whenDone) {
      chunkPermits.acquireUninterruptibly();
      var tasks = new AtomicInteger(1);
      Runnable taskEnded =
          () -> {
            if (tasks.decrementAndGet() == 0) {
              try {
                whenDone.run();
              } finally {
                chunkPermits.release();
              }
            }
          };
      threads.execute(
          () ->
              run(
                  () -> {
                    List<Runnable> steps = stepsOf(path, inode, chunk);
                    tasks.addAndGet(Math.max(0, steps.size() - 1));
                    steps.stream()
                        .skip(1)
                        .forEach(step -> threads.execute(() -> run(step, taskEnded)));
                    steps.stream().limit(1).forEach(Runnable::run);
                  },
                  taskEnded));
    }

    private void run(Runnable task, Runnable whenEnded) {
      try {
        if (failure.get() == null) {
          checkpoint.run();
          task.run();
        }
      } catch (RuntimeException e) {
        failure.compareAndSet(null, e);
      } finally {
        whenEnded.run();
      }
    }

    private List<Runnable> stepsOf(String path, long inode, long chunk) {
      ChunkLayout layout;
      try {
        layout = files.withInode(path, inode, found -> metadata.layout(found, chunk));
      } catch (LarderException e) {
        if (e.reason() == Reason.NO_SUCH_ENTRY) {
          // The file was deleted after it was listed.
          return List.of();
        }
        throw e;
      }
      var blocks = new LinkedHashMap<BlockKey, Long>();
      layout
          .extents()
          .forEach(extent -> blocks.merge(extent.block(), (long) extent.lengthBytes(), Long::sum));
      visitor.hole(
          Math.clamp(
                  layout.attributes().lengthBytes() - chunk * ChunkLayout.CHUNK_BYTES,
                  0,
                  ChunkLayout.CHUNK_BYTES)
              - blocks.values().stream().mapToLong(Long::longValue).sum());
      return blocks.entrySet().stream()
          .<Runnable>map(block -> () -> visit(path, block.getKey(), block.getValue()))
          .toList();
    }

    private void visit(String path, BlockKey key, long fileBytes) {
      try {
        withRetries(
            env,
            () -> {
              throwIfFailed();
              checkpoint.run();
              visitor.block(path, key, fileBytes);
              return key;
            });
      } catch (LarderException e) {
        throwIfFailed();
        checkpoint.run();
        visitor.failed(path, fileBytes, e);
      }
    }

    @Override
    public void close() {
      chunkPermits.acquireUninterruptibly(2 * concurrency);
      threads.close();
    }
  }

  /** Runs the work, and retries it while a member is unavailable or overloaded. */
  static <T> T withRetries(Environment env, Supplier<T> work) {
    return RetryPolicy.ofRetries(RETRIES)
        .call(
            env,
            e -> e.reason() == Reason.GROUP_UNAVAILABLE || e.reason() == Reason.OVERLOADED,
            work);
  }
}
