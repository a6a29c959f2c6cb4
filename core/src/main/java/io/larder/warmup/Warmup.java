package io.larder.warmup;

import io.larder.base.Backoff;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.Threads;
import io.larder.config.Units;
import io.larder.fs.Extent;
import io.larder.fs.Layout;
import io.larder.fs.Source;
import io.larder.warmup.Progress.Phase;
import java.util.List;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicReference;
import java.util.function.ObjLongConsumer;

/**
 * One warm-up, in three walks that each stream: count, fetch, and ask the cache what it has. It is
 * complete only if the last finds every block, so a cache that was too small cannot pass.
 */
public final class Warmup {
  public static final int DEFAULT_CONCURRENCY = 32;
  public static final int MAX_CONCURRENCY = 1024;

  /** Covers a member's restart, or a file that is compacted meanwhile. About 20 s in all. */
  private static final int RETRIES = 9;

  private final Source source;
  private final long top;
  private final List<String> paths;
  private final WarmTarget target;
  private final int concurrency;
  private final AtomicLong files = new AtomicLong();
  private final AtomicLong bytesTotal = new AtomicLong();
  private final AtomicLong bytesDone = new AtomicLong();
  private final AtomicReference<LarderException> failure = new AtomicReference<>();
  private volatile Phase phase = Phase.PLANNING;

  /** The paths are relative to the directory {@code top}. */
  public Warmup(Source source, long top, List<String> paths, WarmTarget target, int concurrency) {
    this.source = source;
    this.top = top;
    this.paths = paths;
    this.target = target;
    this.concurrency = concurrency;
  }

  /** Runs on a new thread; {@link #progress} tells how it ends. */
  public void start() {
    Threads.start("warmup", this::run);
  }

  public void cancel() {
    failure.compareAndSet(
        null, new LarderException(Reason.INTERRUPTED, "the warm-up was cancelled"));
  }

  public Progress progress() {
    Phase now = phase;
    LarderException cause = now == Phase.FAILED ? failure.get() : null;
    return new Progress(
        now,
        files.get(),
        bytesTotal.get(),
        bytesDone.get(),
        cause == null ? "" : cause.reason().camelCase(),
        cause == null ? "" : cause.getMessage());
  }

  private void run() {
    try {
      var walk = new FileWalk(source, top, paths);
      walk.forEach(
          (_, file) -> {
            stopIfFailed();
            files.incrementAndGet();
            bytesTotal.addAndGet(file.lengthBytes());
          });
      phase = Phase.WARMING;
      forEachWindow(walk, this::warm);
      phase = Phase.VERIFYING;
      verify(walk);
      phase = Phase.COMPLETE;
    } catch (RuntimeException e) {
      failure.compareAndSet(
          null, e instanceof LarderException known ? known : LarderException.system("warm", e));
      phase = Phase.FAILED;
    }
  }

  private void warm(Layout layout, long windowBytes) {
    layout.extents().stream()
        .map(Extent::block)
        .distinct()
        .forEach(
            block -> {
              stopIfFailed();
              target.warm(block);
            });
    bytesDone.addAndGet(windowBytes);
  }

  private void verify(FileWalk walk) {
    var total = new AtomicLong();
    var missing = new AtomicLong();
    forEachWindow(
        walk,
        (layout, windowBytes) -> {
          missing.addAndGet(
              layout.extents().stream()
                  .filter(extent -> !target.holds(extent.block()))
                  .mapToLong(Extent::lengthBytes)
                  .sum());
          total.addAndGet(windowBytes);
        });
    bytesTotal.set(total.get());
    bytesDone.set(total.get() - missing.get());
    if (missing.get() > 0) {
      throw new LarderException(
          Reason.NOT_CACHED,
          "only "
              + Units.formatSize(bytesDone.get())
              + " of "
              + Units.formatSize(total.get())
              + " stayed in the cache: it is too small, or its members or the files changed"
              + " meanwhile");
    }
  }

  private void forEachWindow(FileWalk walk, ObjLongConsumer<Layout> work) {
    var slots = new Semaphore(2 * concurrency);
    try (ExecutorService workers = Threads.pool("warmup", concurrency)) {
      walk.forEach(
          (path, file) -> {
            for (long window = 0; window * Layout.WINDOW_BYTES < file.lengthBytes(); window++) {
              stopIfFailed();
              slots.acquireUninterruptibly();
              long index = window;
              workers.execute(
                  () -> {
                    try {
                      retrying(file.inode(), index, work);
                    } catch (RuntimeException e) {
                      failure.compareAndSet(null, naming(path, e));
                    } finally {
                      slots.release();
                    }
                  });
            }
          });
    }
    stopIfFailed();
  }

  private void retrying(long inode, long window, ObjLongConsumer<Layout> work) {
    var backoff = new Backoff(RETRIES);
    while (true) {
      stopIfFailed();
      try {
        Layout layout = source.layout(inode, window);
        work.accept(
            layout,
            Math.clamp(
                layout.attributes().lengthBytes() - window * Layout.WINDOW_BYTES,
                0,
                Layout.WINDOW_BYTES));
        return;
      } catch (LarderException e) {
        switch (e.reason()) {
          case NO_SUCH_ENTRY -> {
            return; // The file was deleted meanwhile.
          }
          case GROUP_UNAVAILABLE, OBJECT_MISSING, OVERLOADED -> backoff.pauseOrThrow(e);
          default -> throw e;
        }
      }
    }
  }

  private static LarderException naming(String path, RuntimeException cause) {
    return cause instanceof LarderException known
        ? new LarderException(known.reason(), "cannot warm '" + path + "': " + known.getMessage())
        : LarderException.system("warm '" + path + "'", cause);
  }

  private void stopIfFailed() {
    LarderException cause = failure.get();
    if (cause != null) {
      throw cause;
    }
  }
}
