package io.larder.base.concurrent;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A task that is repeated on its own thread. If a run fails, the failure is logged and the task
 * continues.
 */
final class PeriodicTask implements Periodic {
  private static final Logger LOG = LoggerFactory.getLogger(PeriodicTask.class);

  private final boolean interruptOnClose;
  private final Semaphore stop = new Semaphore(0);
  private final CompletableFuture<Boolean> ended = new CompletableFuture<>();
  private final Thread thread;
  private volatile boolean closed;

  PeriodicTask(
      Environment env, String name, Duration period, Runnable task, boolean interruptOnClose) {
    this.interruptOnClose = interruptOnClose;
    this.thread = env.start(name, () -> repeat(env, name, period, task));
  }

  private void repeat(Environment env, String name, Duration period, Runnable task) {
    try {
      while (!closed) {
        try {
          // Clear an interrupt that was meant for the previous run.
          Thread.interrupted();
          if (!env.acquire(stop, 1, period)) {
            run(name, task);
          }
        } catch (LarderException e) {
          if (!closed) {
            LOG.warn("{}: {}", name, e.getMessage());
          }
        }
      }
    } finally {
      ended.complete(true);
    }
  }

  private static void run(String name, Runnable task) {
    try {
      task.run();
    } catch (LarderException e) {
      throw e;
    } catch (RuntimeException | Error e) {
      LOG.error("{} failed", name, e);
    }
  }

  @Override
  public void close() {
    closed = true;
    stop.release();
    if (interruptOnClose) {
      thread.interrupt();
    } else if (!thread.equals(Thread.currentThread())) {
      ended.join();
    }
  }
}
