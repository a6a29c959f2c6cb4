package io.larder.simulation;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.List;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadFactory;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.LockSupport;
import java.util.function.BooleanSupplier;
import java.util.function.Supplier;
import java.util.random.RandomGenerator;

/**
 * An environment with real threads and a clock that only the test advances. It is for code that
 * uses real sockets, which the {@link Simulator} cannot wait on. The clock advances only while all
 * threads of this environment are in timed waits, so what has happened by a given time does not
 * depend on the machine's speed.
 *
 * <p>A thread in any other kind of wait counts as running. While one is blocked for ever, for
 * example on a server that never responds, only {@link #jump} can advance the clock.
 */
public final class ManualEnvironment implements Environment, AutoCloseable {
  /** The wall clock at the start. It is a Monday. */
  public static final Instant START = Instant.parse("2027-01-04T00:00:00Z");

  /** How often a waiting thread checks whether its permit is free or its future is done. */
  private static final Duration POLL = Duration.ofMillis(5);

  private static final Duration SETTLE_TIMEOUT = Duration.ofSeconds(90);
  private static final Duration FOREVER = Duration.ofDays(36_500);

  /** Unwinds the threads of an environment that was closed. */
  private static final class Killed extends Error {}

  private interface Signal {
    void await() throws InterruptedException;
  }

  private record Wait(
      Thread thread, long deadlineNanos, BooleanSupplier isSatisfied, boolean isOwn) {}

  private final ThreadLocal<Boolean> isOwnThread = ThreadLocal.withInitial(() -> false);
  private final List<Wait> waits = new ArrayList<>();
  private volatile long nanos;
  private volatile boolean closed;
  private int running;

  @Override
  public long nanoTime() {
    return nanos;
  }

  @Override
  public Instant now() {
    return START.plusNanos(nanos);
  }

  @Override
  public RandomGenerator random() {
    return ThreadLocalRandom.current();
  }

  @Override
  public Thread start(String name, Runnable task) {
    return Thread.ofPlatform().daemon().name(name).start(counted(task));
  }

  @Override
  public Thread startVirtual(String name, Runnable task) {
    return Thread.ofVirtual().name(name).start(counted(task));
  }

  @Override
  public ThreadPoolExecutor pool(String name, int threads) {
    ThreadFactory factory = Thread.ofPlatform().daemon().name(name + "-", 0).factory();
    var pool =
        new ThreadPoolExecutor(
            threads, threads, 1, TimeUnit.SECONDS, new LinkedBlockingQueue<>(), factory) {
          @Override
          public void execute(Runnable task) {
            Runnable counted = counted(task);
            try {
              super.execute(counted);
            } catch (RejectedExecutionException e) {
              addRunning(-1);
              throw e;
            }
          }
        };
    pool.allowCoreThreadTimeOut(true);
    return pool;
  }

  /** The task counts as running from now on, so the clock does not move before it has begun. */
  private Runnable counted(Runnable task) {
    addRunning(1);
    return () -> {
      isOwnThread.set(true);
      try {
        task.run();
      } catch (Killed _) {
        // The thread ends with its environment.
      } finally {
        addRunning(-1);
      }
    };
  }

  private synchronized void addRunning(int count) {
    running += count;
    notifyAll();
  }

  @Override
  public Future<?> after(Duration delay, Runnable task) {
    var timer = new FutureTask<>(task, true);
    long deadline = deadline(delay);
    start(
        "timer",
        () -> {
          waitUntil(deadline, timer::isCancelled);
          timer.run();
        });
    return timer;
  }

  /** On the test's own thread this advances the clock, because no other thread would. */
  @Override
  public void sleep(Duration duration) {
    if (isOwnThread.get()) {
      waitUntil(deadline(duration), () -> false);
    } else {
      jump(duration);
    }
  }

  /**
   * Waits for the whole timeout unless it is interrupted, because an unpark cannot be distinguished
   * from the end of a poll.
   */
  @Override
  public void park(Duration timeout) {
    waitUntil(deadline(timeout), Thread.currentThread()::isInterrupted);
  }

  @Override
  public boolean acquire(Semaphore semaphore, int permits, Duration timeout) {
    long deadline = deadline(timeout);
    while (!semaphore.tryAcquire(permits)) {
      if (!waitUntil(deadline, () -> semaphore.availablePermits() >= permits)) {
        return false;
      }
    }
    return true;
  }

  @Override
  @SuppressWarnings("WaitNotInLoop") // The loop is the caller's.
  public boolean await(Condition condition, Duration timeout) throws InterruptedException {
    return awaitSignal(condition::await, timeout);
  }

  @Override
  @SuppressWarnings("WaitNotInLoop") // The loop is the caller's.
  public void waitOn(Object monitor, Duration timeout) throws InterruptedException {
    awaitSignal(monitor::wait, timeout);
  }

  /**
   * Waits for a signal. A signal cannot be polled for, so the thread counts as running, and a timer
   * interrupts it at the timeout.
   */
  private boolean awaitSignal(Signal signal, Duration timeout) throws InterruptedException {
    Thread waiter = Thread.currentThread();
    var isOver = new AtomicBoolean();
    Future<?> timer =
        after(
            timeout,
            () -> {
              synchronized (isOver) {
                if (!isOver.getAndSet(true)) {
                  waiter.interrupt();
                }
              }
            });
    try {
      signal.await();
    } catch (InterruptedException e) {
      if (!isOver.get()) {
        throw e;
      }
    } finally {
      timer.cancel(false);
    }
    synchronized (isOver) {
      boolean timedOut = isOver.getAndSet(true);
      if (timedOut) {
        Thread.interrupted();
      }
      return !timedOut;
    }
  }

  @Override
  public boolean await(Future<?> future, Duration timeout) {
    return waitUntil(deadline(timeout), future::isDone);
  }

  /** The caller is in a timed wait, and so does not count as running. */
  @Override
  public <T> Optional<T> within(Duration timeout, Supplier<T> work) {
    long deadline = deadline(timeout);
    CompletableFuture<T> result =
        CompletableFuture.supplyAsync(work, task -> start("bounded", task));
    return waitUntil(deadline, result::isDone)
        ? Optional.of(Threads.join(result))
        : Optional.empty();
  }

  private long deadline(Duration timeout) {
    return nanos + (timeout.compareTo(FOREVER) < 0 ? timeout : FOREVER).toNanos();
  }

  /** Returns whether the wait ended because it was satisfied. */
  private boolean waitUntil(long deadlineNanos, BooleanSupplier isSatisfied) {
    var wait = new Wait(Thread.currentThread(), deadlineNanos, isSatisfied, isOwnThread.get());
    synchronized (this) {
      waits.add(wait);
      addRunning(wait.isOwn() ? -1 : 0);
    }
    try {
      while (!isOver(wait)) {
        LockSupport.parkNanos(POLL.toNanos());
      }
    } finally {
      synchronized (this) {
        waits.remove(wait);
        addRunning(wait.isOwn() ? 1 : 0);
      }
    }
    if (closed) {
      throw new Killed();
    } else if (isSatisfied.getAsBoolean()) {
      return true;
    } else if (Thread.interrupted()) {
      throw LarderException.interrupted();
    }
    return false;
  }

  private boolean isOver(Wait wait) {
    return closed
        || nanos >= wait.deadlineNanos()
        || wait.isSatisfied().getAsBoolean()
        || wait.thread().isInterrupted();
  }

  /** Returns once no thread can continue unless the clock advances. */
  public synchronized void settle() {
    long limit = System.nanoTime() + SETTLE_TIMEOUT.toNanos();
    while (wakeAll() || running > 0) {
      if (System.nanoTime() - limit > 0) {
        throw new AssertionError(running + " threads have neither ended nor come to a timed wait");
      }
      try {
        wait(POLL.toMillis());
      } catch (InterruptedException e) {
        throw LarderException.interrupted();
      }
    }
  }

  /** Wakes the threads whose waits are over, and returns whether there were any. */
  private synchronized boolean wakeAll() {
    List<Wait> over = waits.stream().filter(this::isOver).toList();
    over.forEach(wait -> LockSupport.unpark(wait.thread()));
    return !over.isEmpty();
  }

  /** Moves the clock from one deadline to the next, and lets the threads settle at each. */
  public synchronized void advance(Duration duration) {
    long end = nanos + duration.toNanos();
    settle();
    while (nanos < end) {
      nanos = waits.stream().mapToLong(Wait::deadlineNanos).reduce(end, Math::min);
      settle();
    }
  }

  /** Moves the clock at once, whatever the threads are doing. */
  public synchronized void jump(Duration duration) {
    nanos += duration.toNanos();
    wakeAll();
  }

  /** Ends each thread at its next timed wait, much as if the process had been killed. */
  @Override
  public void close() {
    closed = true;
    settle();
  }
}
