package io.larder.base.concurrent;

import io.larder.base.Hashing;
import io.larder.base.LarderException;
import java.time.Duration;
import java.time.Instant;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.locks.Condition;
import java.util.function.Supplier;
import java.util.random.RandomGenerator;

/**
 * Time, threads and randomness. Code is given an environment instead of asking the JDK, so that a
 * test can advance the clock and replay a schedule of threads from a seed. Waits that have no
 * timeout, such as locks and {@link CompletableFuture#join}, need no environment.
 *
 * <p>All threads are daemons, so no background work keeps a process alive. Keys and other secrets
 * come from {@link Hashing#randomBytes}, never from {@link #random}.
 */
public interface Environment {
  // No other class refers to SystemEnvironment, so its initialisation cannot deadlock.
  @SuppressWarnings("ClassInitializationDeadlock")
  Environment SYSTEM = new SystemEnvironment();

  /** A monotonic clock, for intervals. */
  long nanoTime();

  /** The wall clock, for timestamps. */
  Instant now();

  /**
   * Returns a generator for the calling thread. Call this for each use, and do not keep the result.
   */
  RandomGenerator random();

  Thread start(String name, Runnable task);

  /** As {@link #start}, for a walk that recurses once for each directory of a deep tree. */
  default Thread startWithDeepStack(String name, Runnable task) {
    return start(name, task);
  }

  /**
   * Starts a thread for a loop that the process depends on. The loop is restarted after any
   * failure.
   */
  default Thread startLoop(String name, Runnable loop) {
    return start(name, () -> Threads.repeatUntilItReturns(this, name, loop));
  }

  /**
   * Returns whether reading a local file can take time. In a simulation it cannot, so that the
   * schedule does not depend on which pages the real kernel happens to have cached.
   */
  default boolean canDisksBlock() {
    return true;
  }

  /** Starts a virtual thread. Interrupting it closes the socket that it is waiting on. */
  Thread startVirtual(String name, Runnable task);

  /**
   * Returns a pool that creates its threads on demand. Its queue is unbounded, so the caller must
   * limit how many tasks it submits.
   */
  ThreadPoolExecutor pool(String name, int threads);

  /** Runs a task after the delay, unless the result is cancelled first. The task must not block. */
  Future<?> after(Duration delay, Runnable task);

  /** Sleeps. An interrupt ends the sleep with {@link LarderException#interrupted}. */
  void sleep(Duration duration);

  /** As {@link java.util.concurrent.locks.LockSupport#parkNanos}: it may return early. */
  void park(Duration timeout);

  /** Takes permits, or returns false if they are not free within the timeout. */
  boolean acquire(Semaphore semaphore, int permits, Duration timeout);

  /** Waits for a signal, and returns false if none came within the timeout. */
  boolean await(Condition condition, Duration timeout) throws InterruptedException;

  /** As {@link Object#wait(long)}, for a caller that holds the monitor. */
  void waitOn(Object monitor, Duration timeout) throws InterruptedException;

  /** Returns whether the future completed, normally or not, within the timeout. */
  boolean await(Future<?> future, Duration timeout) throws InterruptedException;

  /** Returns whether the thread ended within the timeout. */
  default boolean join(Thread thread, Duration timeout) throws InterruptedException {
    return thread.join(timeout);
  }

  /** Completes the future with the value if it is still incomplete after the timeout. */
  default <T> CompletableFuture<T> completeOnTimeout(
      CompletableFuture<T> future, T value, Duration timeout) {
    if (!future.isDone()) {
      Future<?> timer = after(timeout, () -> future.complete(value));
      var _ = future.whenComplete((_, _) -> timer.cancel(false));
    }
    return future;
  }

  /**
   * Runs work that may hang on a new thread. Returns empty if it has not finished within the
   * timeout.
   */
  default <T> Optional<T> within(Duration timeout, Supplier<T> work) {
    CompletableFuture<Optional<T>> result =
        CompletableFuture.supplyAsync(
            () -> Optional.of(work.get()), task -> start("bounded", task));
    return Threads.join(completeOnTimeout(result, Optional.empty(), timeout));
  }

  /**
   * Runs the task after each period until the result is closed. Closing waits for a run in
   * progress.
   */
  default Periodic every(String name, Duration period, Runnable task) {
    return new PeriodicTask(this, name, period, task, /* interruptOnClose= */ false);
  }

  /** As {@link #every}, for long work: closing interrupts a run, and does not wait for it. */
  default Periodic everyUntilInterrupted(String name, Duration period, Runnable task) {
    return new PeriodicTask(this, name, period, task, /* interruptOnClose= */ true);
  }
}
