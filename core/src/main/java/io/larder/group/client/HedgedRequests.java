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
 * Runs second attempts beside late reads. Each read earns a part of one, so they cannot become a
 * storm.
 */
public final class HedgedRequests implements AutoCloseable {
  public static final int BURST = 16;
  public static final int READS_PER_HEDGE = 20;

  private static final int THREADS = 64;

  private final Environment env;
  private final ExecutorService threads;
  private final AtomicInteger credit = new AtomicInteger(BURST * READS_PER_HEDGE);

  public HedgedRequests(Environment env) {
    this.env = env;
    this.threads = env.pool("group-hedge", THREADS);
  }

  void earn() {
    credit.updateAndGet(now -> Math.min(BURST * READS_PER_HEDGE, now + 1));
  }

  boolean trySpend() {
    return credit.getAndUpdate(now -> now >= READS_PER_HEDGE ? now - READS_PER_HEDGE : now)
        >= READS_PER_HEDGE;
  }

  /**
   * Takes the buffer.
   *
   * @param source fills the buffer, or returns false
   * @param whenFilled runs on the attempt's thread
   */
  Attempt start(Buffer buffer, Predicate<MemorySegment> source, Runnable whenFilled) {
    var attempt = new Attempt(buffer);
    try {
      threads.execute(() -> attempt.run(source, whenFilled));
    } catch (RejectedExecutionException _) {
      attempt.run(_ -> false, whenFilled);
    }
    return attempt;
  }

  @Override
  public void close() {
    threads.shutdownNow();
  }

  /** A read into a buffer of its own. Closing it abandons it. */
  final class Attempt implements AutoCloseable {
    private final Buffer buffer;
    private final CompletableFuture<Boolean> filled = new CompletableFuture<>();
    private @Nullable Thread runner;
    private boolean isOver;
    private boolean isClosed;

    private Attempt(Buffer buffer) {
      this.buffer = buffer;
    }

    private void run(Predicate<MemorySegment> source, Runnable whenFilled) {
      try {
        boolean isFilled = begin() && source.test(buffer.bytes());
        filled.complete(isFilled);
        if (isFilled) {
          whenFilled.run();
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
      isOver = true;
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

    boolean endsWithin(Duration time) {
      return Threads.join(env.completeOnTimeout(filled.handle((_, _) -> true), false, time));
    }

    /** Waits for it, and copies its bytes if it has any. Throws what it threw. */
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
      if (isOver) {
        buffer.close();
      } else if (runner != null && !filled.isDone()) {
        runner.interrupt();
      }
    }
  }
}
