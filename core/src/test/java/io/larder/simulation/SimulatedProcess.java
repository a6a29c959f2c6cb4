package io.larder.simulation;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.os.Posix;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.time.Instant;
import java.util.ArrayList;
import java.util.HashMap;
import java.util.List;
import java.util.Map;
import java.util.concurrent.CancellationException;
import java.util.concurrent.ExecutionException;
import java.util.concurrent.Future;
import java.util.concurrent.FutureTask;
import java.util.concurrent.LinkedBlockingQueue;
import java.util.concurrent.Semaphore;
import java.util.concurrent.ThreadPoolExecutor;
import java.util.concurrent.TimeUnit;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.concurrent.locks.Condition;
import java.util.concurrent.locks.LockSupport;
import java.util.random.RandomGenerator;

/** The environment of one process in a {@link Simulator}. It can be killed or frozen as a whole. */
public final class SimulatedProcess implements Environment {
  private final Simulator simulator;
  private final String processName;
  private final List<Runnable> atDeath = new ArrayList<>();
  private final Map<Long, MemorySegment> mappings = new HashMap<>();
  private boolean dead;
  private boolean frozen;

  SimulatedProcess(Simulator simulator, String name) {
    this.simulator = simulator;
    this.processName = name;
  }

  /**
   * Kills the process as SIGKILL does: each thread stops where it is, and cleans nothing up. If the
   * caller is one of its threads, this call does not return.
   */
  public void kill() {
    if (dead) {
      return;
    }
    dead = true;
    simulator.remove(this);
    atDeath.forEach(Runnable::run);
    while (simulator.currentProcess().equals(this)) {
      LockSupport.park(this);
    }
  }

  /**
   * Registers clean-up that the operating system would do for a dead process, such as closing a
   * socket.
   */
  public void atDeath(Runnable action) {
    atDeath.add(action);
  }

  /**
   * Unmaps the memory that this process's threads have mapped when it dies. No other process may
   * use that memory.
   */
  public void freeMemoryAtDeath() {
    atDeath(() -> List.copyOf(mappings.values()).forEach(Posix::unmap));
  }

  /** Stops or resumes the process, as SIGSTOP and SIGCONT do. The clock keeps running meanwhile. */
  public void setFrozen(boolean frozen) {
    this.frozen = frozen;
  }

  public boolean isDead() {
    return dead;
  }

  public boolean isFrozen() {
    return frozen;
  }

  @Override
  public long nanoTime() {
    // Like the JDK's clock, this one does not start at zero.
    return simulator.nanos() + (1L << 50);
  }

  @Override
  public Instant now() {
    return simulator.now();
  }

  @Override
  public RandomGenerator random() {
    return simulator.random();
  }

  @Override
  public Thread start(String name, Runnable task) {
    Thread thread = newThread(name, task);
    thread.start();
    return thread;
  }

  @Override
  public boolean canDisksBlock() {
    return false;
  }

  @Override
  public Thread startVirtual(String name, Runnable task) {
    return start(name, task);
  }

  @Override
  public ThreadPoolExecutor pool(String name, int threads) {
    return new ThreadPoolExecutor(
        threads,
        threads,
        0,
        TimeUnit.SECONDS,
        new LinkedBlockingQueue<>(),
        worker -> newThread(name, worker));
  }

  private Thread newThread(String name, Runnable task) {
    return simulator.newThread(
        this, name, () -> ScopedValue.where(Posix.MAPPINGS, mappings).run(task));
  }

  @Override
  public Future<?> after(Duration delay, Runnable task) {
    var future = new FutureTask<>(task, null);
    simulator.schedule(
        delay,
        () -> {
          if (!future.isCancelled() && !dead) {
            start("timer", future);
          }
        });
    return future;
  }

  @Override
  public void sleep(Duration duration) {
    if (acquire(new Semaphore(0), 1, duration)) {
      throw new AssertionError("nobody has that semaphore");
    }
  }

  @Override
  public void park(Duration timeout) {
    Thread thread = Thread.currentThread();
    Simulator.Timer timer = simulator.schedule(timeout, () -> LockSupport.unpark(thread));
    LockSupport.park(this);
    simulator.cancel(timer);
  }

  @Override
  public boolean acquire(Semaphore semaphore, int permits, Duration timeout) {
    try {
      return limit(timeout, () -> semaphore.acquire(permits));
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  @Override
  public boolean await(Condition condition, Duration timeout) throws InterruptedException {
    return limit(timeout, condition::await);
  }

  @Override
  public void waitOn(Object monitor, Duration timeout) throws InterruptedException {
    limit(timeout, monitor::wait);
  }

  @Override
  public boolean await(Future<?> future, Duration timeout) throws InterruptedException {
    return limit(
        timeout,
        () -> {
          try {
            future.get();
          } catch (ExecutionException | CancellationException _) {
            // The future has completed, and the caller does not need to know how.
          }
        });
  }

  @Override
  public boolean join(Thread thread, Duration timeout) throws InterruptedException {
    return limit(timeout, thread::join);
  }

  /** Waits with no timeout, and has the simulated clock interrupt the wait. */
  private boolean limit(Duration timeout, Wait wait) throws InterruptedException {
    Thread thread = Thread.currentThread();
    var timedOut = new AtomicBoolean();
    Simulator.Timer timer =
        simulator.schedule(
            timeout,
            () -> {
              timedOut.set(true);
              thread.interrupt();
            });
    try {
      wait.run();
      return true;
    } catch (InterruptedException e) {
      if (timedOut.get()) {
        return false;
      }
      throw e;
    } finally {
      if (timedOut.get()) {
        Thread.interrupted();
      } else {
        simulator.cancel(timer);
      }
    }
  }

  @Override
  public String toString() {
    return processName;
  }

  private interface Wait {
    void run() throws InterruptedException;
  }
}
