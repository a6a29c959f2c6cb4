package io.larder.warmup;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.RetryPolicy;
import io.larder.cache.BlockKey;
import io.larder.vfs.spi.ChunkLayout;
import io.larder.vfs.spi.MetadataReader;
import java.util.LinkedHashMap;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.Supplier;

/**
 * Works on the blocks of a {@link FileWalk}'s files, many at once, however they are spread over the
 * files.
 */
final class BlockWalk {
  /**
   * Covers a member's restart, and the time until one that died is found away. About 40 s in all.
   */
  private static final int RETRIES = 11;

  /** Its methods are called from many threads. */
  interface Visitor {
    /** The block holds this many bytes of the file. */
    void block(String path, BlockKey key, long fileBytes);

    default void hole(long fileBytes) {}

    /** For what waiting has not cured. Throwing ends the walk. */
    default void failed(String path, long fileBytes, LarderException why) {
      throw new LarderException(why.reason(), "'" + path + "': " + why.getMessage());
    }
  }

  private final Environment env;
  private final MetadataReader source;
  private final FileWalk files;
  private final int concurrency;
  private final Runnable checkpoint;

  /** {@code checkpoint} runs before each step, and may wait, or throw to end the walk. */
  BlockWalk(
      Environment env,
      MetadataReader source,
      FileWalk files,
      int concurrency,
      Runnable checkpoint) {
    this.env = env;
    this.source = source;
    this.files = files;
    this.concurrency = concurrency;
    this.checkpoint = checkpoint;
  }

  void forEach(Visitor visitor) {
    var pass = new Pass(visitor);
    try (pass) {
      files.forEach(
          (path, file) -> {
            for (long window = 0;
                window * ChunkLayout.WINDOW_BYTES < file.lengthBytes();
                window++) {
              pass.add(path, file.inode(), window);
            }
          });
    }
    pass.throwIfEnded();
  }

  private final class Pass implements AutoCloseable {
    private final Visitor visitor;
    private final ExecutorService threads = env.pool("warmup", concurrency);
    private final Semaphore windows = new Semaphore(2 * concurrency);
    private final AtomicReference<RuntimeException> ended = new AtomicReference<>();

    Pass(Visitor visitor) {
      this.visitor = visitor;
    }

    void throwIfEnded() {
      RuntimeException why = ended.get();
      if (why != null) {
        throw why;
      }
    }

    void add(String path, long inode, long window) {
      throwIfEnded();
      windows.acquireUninterruptibly();
      var tasks = new AtomicInteger(1);
      threads.execute(
          () ->
              run(
                  tasks,
                  () -> {
                    List<Runnable> steps = stepsOf(path, inode, window);
                    tasks.addAndGet(Math.max(0, steps.size() - 1));
                    steps.stream().skip(1).forEach(step -> threads.execute(() -> run(tasks, step)));
                    steps.stream().limit(1).forEach(Runnable::run);
                  }));
    }

    private void run(AtomicInteger tasks, Runnable task) {
      try {
        if (ended.get() == null) {
          checkpoint.run();
          task.run();
        }
      } catch (RuntimeException e) {
        ended.compareAndSet(null, e);
      } finally {
        if (tasks.decrementAndGet() == 0) {
          windows.release();
        }
      }
    }

    private List<Runnable> stepsOf(String path, long inode, long window) {
      ChunkLayout layout;
      try {
        layout = files.at(path, inode, found -> source.layout(found, window));
      } catch (LarderException e) {
        if (e.reason() == Reason.NO_SUCH_ENTRY) {
          return List.of(); // The file was deleted meanwhile.
        }
        throw e;
      }
      var blocks = new LinkedHashMap<BlockKey, Long>();
      layout
          .extents()
          .forEach(extent -> blocks.merge(extent.block(), (long) extent.lengthBytes(), Long::sum));
      visitor.hole(
          Math.clamp(
                  layout.attributes().lengthBytes() - window * ChunkLayout.WINDOW_BYTES,
                  0,
                  ChunkLayout.WINDOW_BYTES)
              - blocks.values().stream().mapToLong(Long::longValue).sum());
      return blocks.entrySet().stream()
          .<Runnable>map(block -> () -> visit(path, block.getKey(), block.getValue()))
          .toList();
    }

    private void visit(String path, BlockKey key, long fileBytes) {
      try {
        patiently(
            env,
            () -> {
              throwIfEnded();
              checkpoint.run();
              visitor.block(path, key, fileBytes);
              return key;
            });
      } catch (LarderException e) {
        throwIfEnded();
        checkpoint.run();
        visitor.failed(path, fileBytes, e);
      }
    }

    @Override
    public void close() {
      windows.acquireUninterruptibly(2 * concurrency);
      threads.close();
    }
  }

  /** Repeats work while a member is missing or busy. */
  static <T> T patiently(Environment env, Supplier<T> work) {
    return RetryPolicy.ofRetries(RETRIES)
        .call(
            env,
            e -> e.reason() == Reason.GROUP_UNAVAILABLE || e.reason() == Reason.OVERLOADED,
            work);
  }
}
