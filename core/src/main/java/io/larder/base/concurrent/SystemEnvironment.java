package io.larder.base.concurrent;

import static java.util.concurrent.TimeUnit.NANOSECONDS;
import static java.util.concurrent.TimeUnit.SECONDS;

import io.larder.base.LarderException;
import java.time.Duration;
import java.time.Instant;
import java.util.concurrent.CancellationException;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.ScheduledThreadPoolExecutor;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeoutException;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.LockSupport;
import java.util.random.RandomGenerator;

/** The {@link Environment} of production, which uses the JDK's real clocks and threads. */
final class SystemEnvironment implements Environment {
  private static final int IDLE_THREAD_SECONDS = 30;

  /** Only the part of a stack that is used takes physical memory. */
  private static final long DEEP_STACK_BYTES = 64L << 20;

  /** The timer's single thread is started when the first task is scheduled. */
  private final ScheduledThreadPoolExecutor timer =
      new ScheduledThreadPoolExecutor(1, factory("timer"));

  SystemEnvironment() {
    timer.setRemoveOnCancelPolicy(true);
  }

  @Override
  public long nanoTime() {
    return System.nanoTime();
  }

  @Override
  public Instant now() {
    return Instant.now();
  }

  @Override
  public RandomGenerator random() {
    return ThreadLocalRandom.current();
  }

  @Override
  public Thread start(String name, Runnable task) {
    return Thread.ofPlatform().daemon().name(name).start(task);
  }

  @Override
  public Thread startWithDeepStack(String name, Runnable task) {
    return Thread.ofPlatform().daemon().name(name).stackSize(DEEP_STACK_BYTES).start(task);
  }

  @Override
  public Thread startVirtual(String name, Runnable task) {
    return Thread.ofVirtual().name(name).start(task);
  }

  @Override
  public ThreadPoolExecutor pool(String name, int threads) {
    var pool =
        new ThreadPoolExecutor(
            threads,
            threads,
            IDLE_THREAD_SECONDS,
            SECONDS,
            new LinkedBlockingQueue<>(),
            factory(name));
    pool.allowCoreThreadTimeOut(true);
    return pool;
  }

  @Override
  public Future<?> after(Duration delay, Runnable task) {
    return timer.schedule(
        () -> Threads.runAndLog("timer", task), NANOSECONDS.convert(delay), NANOSECONDS);
  }

  @Override
  public void sleep(Duration duration) {
    try {
      Thread.sleep(duration);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  @Override
  public void park(Duration timeout) {
    LockSupport.parkNanos(NANOSECONDS.convert(timeout));
  }

  @Override
  public boolean acquire(Semaphore semaphore, int permits, Duration timeout) {
    try {
      return semaphore.tryAcquire(permits, NANOSECONDS.convert(timeout), NANOSECONDS);
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  @Override
  @SuppressWarnings("WaitNotInLoop") // The loop is the caller's.
  public boolean await(Condition condition, Duration timeout) throws InterruptedException {
    return condition.await(NANOSECONDS.convert(timeout), NANOSECONDS);
  }

  @Override
  public void waitOn(Object monitor, Duration timeout) throws InterruptedException {
    NANOSECONDS.timedWait(monitor, NANOSECONDS.convert(timeout));
  }

  @Override
  public boolean await(Future<?> future, Duration timeout) throws InterruptedException {
    try {
      future.get(NANOSECONDS.convert(timeout), NANOSECONDS);
      return true;
    } catch (ExecutionException | CancellationException e) {
      return true;
    } catch (TimeoutException e) {
      return false;
    }
  }

  private static ThreadFactory factory(String name) {
    return Thread.ofPlatform().daemon().name(name + "-", 0).factory();
  }
}
