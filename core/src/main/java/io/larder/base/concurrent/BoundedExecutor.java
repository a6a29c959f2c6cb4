package io.larder.base.concurrent;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * A thread pool with a limit on its unfinished tasks. If a task fails, the failure is only logged.
 */
public final class BoundedExecutor implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BoundedExecutor.class);

  private final Environment env;
  private final String name;
  private final int limit;
  private final ExecutorService threads;
  private final Semaphore freeSlots;

  /**
   * @param limit the maximum number of queued and running tasks together
   */
  public BoundedExecutor(Environment env, String name, int threads, int limit) {
    this.env = env;
    this.name = name;
    this.limit = limit;
    this.threads = env.pool(name, threads);
    this.freeSlots = new Semaphore(limit);
  }

  /** Submits the task, or returns false if the limit has been reached. */
  public boolean offer(Runnable task) {
    return freeSlots.tryAcquire() && start(task);
  }

  /** Submits the task, and first waits if the limit has been reached. */
  public void put(Runnable task) {
    try {
      freeSlots.acquire();
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
    start(task);
  }

  private boolean start(Runnable task) {
    try {
      threads.execute(
          () -> {
            try {
              task.run();
            } catch (LarderException e) {
              if (!threads.isShutdown()) {
                LOG.warn("{}: {}", name, e.getMessage());
              }
            } catch (RuntimeException | Error e) {
              LOG.error("{} failed", name, e);
            } finally {
              freeSlots.release();
            }
          });
      return true;
    } catch (RejectedExecutionException e) {
      freeSlots.release();
      return false;
    } catch (OutOfMemoryError noThread) {
      freeSlots.release();
      throw noThread;
    }
  }

  public int unfinished() {
    return limit - freeSlots.availablePermits();
  }

  /** Waits until all tasks have finished. Returns false on a timeout. */
  public boolean awaitIdle(Duration timeout) {
    boolean idle = env.acquire(freeSlots, limit, timeout);
    if (idle) {
      freeSlots.release(limit);
    }
    return idle;
  }

  /** Discards the queued tasks, and interrupts the running ones. */
  @Override
  public void close() {
    threads.shutdownNow();
  }
}
