package io.larder.backend.volume.seal;

import io.larder.base.concurrent.Environment;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.atomic.AtomicReference;
import org.jspecify.annotations.Nullable;

/** Runs a few tasks at a time behind one producer, which learns of the first failure. */
final class Pipeline implements AutoCloseable {
  private final ExecutorService threads;
  private final int width;
  private final Semaphore freeSlots;
  private final AtomicReference<@Nullable Throwable> failure = new AtomicReference<>();

  Pipeline(Environment env, String name, int width) {
    this.threads = env.pool(name, width);
    this.width = width;
    this.freeSlots = new Semaphore(width);
  }

  /** Waits for a free thread, and starts the task. It then throws if an earlier task has failed. */
  void submit(Runnable task) {
    freeSlots.acquireUninterruptibly();
    threads.execute(
        () -> {
          try {
            task.run();
          } catch (RuntimeException | Error e) {
            failure.compareAndSet(null, e);
          } finally {
            freeSlots.release();
          }
        });
    throwIfFailed();
  }

  /** Waits for all tasks, and throws if one has failed. */
  void drain() {
    awaitIdle();
    throwIfFailed();
  }

  private void awaitIdle() {
    freeSlots.acquireUninterruptibly(width);
    freeSlots.release(width);
  }

  private void throwIfFailed() {
    switch (failure.get()) {
      case null -> {}
      case RuntimeException known -> throw known;
      case Throwable other -> throw new IllegalStateException(other);
    }
  }

  @Override
  public void close() {
    awaitIdle();
    threads.shutdown();
  }
}
