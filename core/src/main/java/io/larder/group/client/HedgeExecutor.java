package io.larder.group.client;

import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.ExecutorService;
import java.util.concurrent.Future;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.atomic.AtomicInteger;
import java.util.function.Predicate;
import org.jspecify.annotations.Nullable;

/**
 * Runs the second attempts of {@link HedgedRequest}s, and keeps them within a budget. Each read
 * adds a fraction of one hedge to the budget, so hedges cannot multiply the load on a group that is
 * already slow.
 */
public final class HedgeExecutor implements AutoCloseable {
  /** The most hedges that the budget can hold. */
  public static final int BURST = 16;

  /** The number of reads that add one hedge to the budget. */
  public static final int READS_PER_HEDGE = 20;

  private static final int THREADS = 64;

  private final Environment env;
  private final ExecutorService threads;
  private final AtomicInteger credit = new AtomicInteger(BURST * READS_PER_HEDGE);

  public HedgeExecutor(Environment env) {
    this.env = env;
    this.threads = env.pool("group-hedge", THREADS);
  }

  void addCredit() {
    credit.updateAndGet(current -> Math.min(BURST * READS_PER_HEDGE, current + 1));
  }

  boolean trySpendCredit() {
    return credit.getAndUpdate(
            current -> current >= READS_PER_HEDGE ? current - READS_PER_HEDGE : current)
        >= READS_PER_HEDGE;
  }

  /**
   * Starts an attempt on another thread. The attempt takes ownership of the buffer.
   *
   * @param source fills the buffer, or returns false if it cannot find the data
   * @param onFilled runs on the attempt's thread once the buffer is filled
   */
  Attempt start(Buffer buffer, Predicate<MemorySegment> source, Runnable onFilled) {
    var attempt = new Attempt(buffer);
    try {
      threads.execute(() -> attempt.run(source, onFilled));
    } catch (RejectedExecutionException _) {
      attempt.run(_ -> false, onFilled);
    }
    return attempt;
  }

  @Override
  public void close() {
    threads.shutdownNow();
  }

  /**
   * A background read into a buffer of its own. Closing it interrupts the read, and the buffer is
   * released once the read has stopped using it.
   */
  final class Attempt implements AutoCloseable {
    private final Buffer buffer;
    private final CompletableFuture<Boolean> filled = new CompletableFuture<>();
    private @Nullable Thread runner;
    private boolean hasEnded;
    private boolean isClosed;

    private Attempt(Buffer buffer) {
      this.buffer = buffer;
    }

    private void run(Predicate<MemorySegment> source, Runnable onFilled) {
      try {
        boolean isFilled = begin() && source.test(buffer.bytes());
        filled.complete(isFilled);
        if (isFilled) {
          onFilled.run();
        }
      } catch (RuntimeException | Error e) {
        filled.completeExceptionally(e);
      } finally {
        end();
      }
    }

    private synchronized boolean begin() {
      runner = Thread.currentThread();
      return !isClosed;
    }

    private synchronized void end() {
      hasEnded = true;
      if (isClosed) {
        buffer.close();
      }
    }

    boolean foundNothing() {
      return filled.state() == Future.State.SUCCESS && !filled.resultNow();
    }

    boolean isFilled() {
      return filled.state() == Future.State.SUCCESS && filled.resultNow();
    }

    /** Returns whether the attempt has ended, successfully or not, within the timeout. */
    boolean awaitDone(Duration timeout) {
      return Threads.join(env.completeOnTimeout(filled.handle((_, _) -> true), false, timeout));
    }

    /**
     * Waits for the attempt and copies its data. Returns false if it found none, and rethrows its
     * exception if it failed.
     */
    boolean copyTo(MemorySegment into) {
      boolean isFilled = Threads.join(filled);
      if (isFilled) {
        into.copyFrom(buffer.bytes());
      }
      return isFilled;
    }

    @Override
    public synchronized void close() {
      if (isClosed) {
        return;
      }
      isClosed = true;
      if (hasEnded) {
        buffer.close();
      } else if (runner != null && !filled.isDone()) {
        runner.interrupt();
      }
    }
  }
}
