package io.larder.base;

import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.CompletionException;
import java.util.concurrent.Executors;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Named daemon threads, so that no background work keeps a process alive. */
public final class Threads {
  private static final Logger LOG = LoggerFactory.getLogger(Threads.class);

  private Threads() {}

  public static Thread start(String name, Runnable task) {
    return Thread.ofPlatform().daemon().name(name).start(task);
  }

  /**
   * A pool that makes threads on demand and ends idle ones. Its queue has no bound of its own: the
   * caller bounds how many tasks it has handed in.
   */
  public static ThreadPoolExecutor pool(String name, int threads) {
    var pool =
        new ThreadPoolExecutor(
            threads, threads, 30, TimeUnit.SECONDS, new LinkedBlockingQueue<>(), factory(name));
    pool.allowCoreThreadTimeOut(true);
    return pool;
  }

  /** Runs the task after each period until the result is closed. A failure is logged, no more. */
  public static Periodic every(String name, Duration period, Runnable task) {
    return schedule(name, period, task)::close;
  }

  /** As {@link #every}, for long work: closing interrupts a run, and does not wait for it. */
  public static Periodic everyUntilInterrupted(String name, Duration period, Runnable task) {
    return schedule(name, period, task)::shutdownNow;
  }

  private static ScheduledExecutorService schedule(String name, Duration period, Runnable task) {
    ScheduledExecutorService timer = timer(name);
    Runnable guarded =
        () -> {
          try {
            task.run();
          } catch (LarderException e) {
            if (!timer.isShutdown()) {
              LOG.warn("{}: {}", name, e.getMessage());
            }
          } catch (RuntimeException | StackOverflowError e) {
            LOG.error("{} failed", name, e);
          }
        };
    var _ =
        timer.scheduleWithFixedDelay(
            guarded, period.toNanos(), period.toNanos(), TimeUnit.NANOSECONDS);
    return timer;
  }

  public static ScheduledExecutorService timer(String name) {
    return Executors.newSingleThreadScheduledExecutor(factory(name));
  }

  public static void sleep(Duration duration) {
    try {
      Thread.sleep(duration);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  /** Takes permits, or returns false if they are not free within the time. */
  public static boolean acquire(Semaphore semaphore, int permits, Duration patience) {
    try {
      return semaphore.tryAcquire(permits, patience.toNanos(), TimeUnit.NANOSECONDS);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  /**
   * Runs work that may never end on a thread of its own. Empty if it has not ended within the time.
   */
  public static <T> Optional<T> within(Duration patience, Supplier<T> work) {
    return join(
        CompletableFuture.supplyAsync(() -> Optional.of(work.get()), task -> start("bounded", task))
            .completeOnTimeout(Optional.empty(), patience.toNanos(), TimeUnit.NANOSECONDS));
  }

  /** Waits for the result, and throws a failure as it was thrown. */
  public static <T> T join(CompletableFuture<T> future) {
    try {
      return future.join();
    } catch (CompletionException e) {
      throw e.getCause() instanceof RuntimeException cause ? cause : e;
    }
  }

  private static ThreadFactory factory(String name) {
    return Thread.ofPlatform().daemon().name(name + "-", 0).factory();
  }

  /** A repeated task. */
  public interface Periodic extends io.larder.base.Periodic {}
}
