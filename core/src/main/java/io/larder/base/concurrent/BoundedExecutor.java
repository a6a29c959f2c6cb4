package io.larder.base.concurrent;

import io.larder.base.LarderException;
import java.time.Duration;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Threads with a queue of a fixed length. A task's failure is logged, no more. */
public final class BoundedExecutor implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(BoundedExecutor.class);

  private final Environment env;
  private final String name;
  private final int limit;
  private final ExecutorService threads;
  private final Semaphore room;

  /** {@code limit} counts the tasks that wait and those that run. */
  public BoundedExecutor(Environment env, String name, int threads, int limit) {
    this.env = env;
    this.name = name;
    this.limit = limit;
    this.threads = env.pool(name, threads);
    this.room = new Semaphore(limit);
  }

  /** Returns false if there is no room. */
  public boolean offer(Runnable task) {
    return room.tryAcquire() && start(task);
  }

  /** Waits for room. */
  public void put(Runnable task) {
    try {
      room.acquire();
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
              room.release();
            }
          });
      return true;
    } catch (RejectedExecutionException e) {
      room.release();
      return false;
    } catch (OutOfMemoryError noThread) {
      room.release();
      throw noThread;
    }
  }

  public int unfinished() {
    return limit - room.availablePermits();
  }

  /** Returns whether all tasks ended within the time. */
  public boolean awaitIdle(Duration patience) {
    boolean idle = env.acquire(room, limit, patience);
    if (idle) {
      room.release(limit);
    }
    return idle;
  }

  /** Drops what waits, and interrupts what runs. */
  @Override
  public void close() {
    threads.shutdownNow();
  }
}
