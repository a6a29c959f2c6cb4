package io.larder.cache.disk;

import static java.util.Objects.requireNonNullElse;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.retry.CircuitBreaker;
import io.larder.cache.OpenBlock;
import java.io.IOException;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import java.util.Optional;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.RejectedExecutionException;
import java.util.concurrent.ThreadPoolExecutor;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Runs either the reads or the writes of one disk on its own threads, so that a caller can stop
 * waiting for a disk that hangs.
 *
 * <p>If calls keep failing or all of them stall, the executor is ejected: further calls fail
 * immediately, until a probe succeeds and reinstates it. Reads and writes have separate executors,
 * because a disk that accepts no writes can often still serve reads.
 */
final class DiskExecutor implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskExecutor.class);
  private static final Duration POLL = Duration.ofMillis(100);
  private static final Duration PROBE_EVERY = Duration.ofSeconds(1);
  private static final Duration MAX_PROBE_DELAY = Duration.ofSeconds(30);

  /**
   * A failure adds this cost and a success subtracts 1. So three failures close together eject the
   * executor, and ten successes make up for one failure.
   */
  private static final int FAILURE_COST = 10;

  private static final int EJECTION_COST = 21;

  interface Work<T> {
    T run(RevocableBuffer buffer) throws IOException;
  }

  /** Disk I/O that has no result. */
  interface IoAction {
    void run() throws IOException;
  }

  private final Environment env;
  private final String name;
  private final Duration stallTimeout;
  private final Duration callTimeout;
  private final IoAction probe;
  private final ThreadPoolExecutor threads;
  private volatile long progressNanos;
  private final CircuitBreaker<String> breaker;
  private int failureCost;

  /**
   * @param name describes the executor in the log, as in "reading from /disk"
   * @param stallTimeout how long no call at all may make progress before the executor is ejected
   * @param callTimeout how long one call may take while other calls make progress
   */
  DiskExecutor(
      Environment env,
      String name,
      int threads,
      Duration stallTimeout,
      Duration callTimeout,
      IoAction probe) {
    this.env = env;
    this.progressNanos = env.nanoTime();
    this.breaker = new CircuitBreaker<>(env, MAX_PROBE_DELAY);
    this.name = name;
    this.stallTimeout = stallTimeout;
    this.callTimeout = callTimeout;
    this.probe = probe;
    this.threads = env.pool("cache-disk", threads);
  }

  /** Returns why the executor is ejected, or an empty string if it is not. */
  String problem() {
    return requireNonNullElse(breaker.cause(), "");
  }

  boolean isHealthy() {
    return breaker.state() == null;
  }

  /**
   * Runs the work and returns its result, or empty if it failed or timed out. The memory is
   * borrowed, and is not touched after this returns.
   */
  <T> Optional<T> call(MemorySegment memory, Work<T> work) {
    if (!isHealthy()) {
      return Optional.empty();
    }
    var buffer = new RevocableBuffer(memory, this::progress);
    var result = new CompletableFuture<Optional<T>>();
    Runnable task = () -> run(work, buffer, result);
    try {
      threads.execute(task);
      await(result);
    } catch (RejectedExecutionException _) {
      // The cache was closed.
    } finally {
      buffer.revoke();
      if (result.complete(Optional.empty())) {
        threads.remove(task);
      }
    }
    return result.join();
  }

  private <T> void run(
      Work<T> work, RevocableBuffer buffer, CompletableFuture<Optional<T>> result) {
    try {
      T value = work.run(buffer);
      succeeded();
      if (!result.complete(Optional.of(value)) && value instanceof Optional<?> late) {
        if (late.orElse(null) instanceof OpenBlock block) {
          block.close();
        } else if (late.orElse(null) instanceof ResidentStore.Opened file) {
          file.close();
        }
      }
    } catch (IOException | RuntimeException e) {
      if (!result.isDone()) {
        failed(LarderException.describe(e));
      }
      result.complete(Optional.empty());
    }
  }

  /**
   * Waits for the result or a timeout. It counts polls rather than elapsed time, so that a pause of
   * the whole process is not blamed on the disk.
   */
  private void await(CompletableFuture<?> result) {
    long seenNanos = progressNanos;
    long stalledPolls = 0;
    for (long polls = 1; isHealthy(); polls++) {
      try {
        if (env.await(result, POLL)) {
          return;
        }
        stalledPolls = seenNanos == progressNanos ? stalledPolls + 1 : 0;
        seenNanos = progressNanos;
        if (stalledPolls >= stallTimeout.dividedBy(POLL)) {
          eject("it did not answer for " + stallTimeout.toSeconds() + " s");
        } else if (polls >= callTimeout.dividedBy(POLL)) {
          failed("a call took over " + callTimeout.toSeconds() + " s");
          return;
        }
      } catch (InterruptedException e) {
        throw LarderException.interrupted();
      }
    }
  }

  private void progress() {
    progressNanos = env.nanoTime();
  }

  private synchronized void succeeded() {
    progress();
    failureCost = Math.max(0, failureCost - 1);
  }

  private synchronized void failed(String why) {
    LOG.debug("{} failed: {}", name, why);
    failureCost += FAILURE_COST;
    if (failureCost >= EJECTION_COST) {
      eject(why);
    }
  }

  /**
   * Ejects the executor. If it was reinstated only recently, the delay before its probe doubles.
   */
  synchronized void eject(String why) {
    if (!threads.isShutdown() && breaker.open(why, env.nanoTime(), MAX_PROBE_DELAY)) {
      LOG.warn("{} is ejected: {}", name, why);
    }
  }

  /** Starts a probe if one is due. It never waits. */
  synchronized void tick() {
    if (!threads.isShutdown() && breaker.tryStartProbe()) {
      threads.execute(() -> probed(passesProbe()));
    }
  }

  private boolean passesProbe() {
    long start = env.nanoTime();
    try {
      probe.run();
      return env.nanoTime() - start < stallTimeout.toNanos();
    } catch (IOException | RuntimeException e) {
      LOG.debug("{} stays ejected: {}", name, LarderException.describe(e));
      return false;
    }
  }

  private synchronized void probed(boolean passed) {

    if (passed) {
      LOG.info("{} is reinstated", name);
      failureCost = 0;
      breaker.close();
    } else {
      breaker.probeFailed(PROBE_EVERY);
    }
  }

  @Override
  public synchronized void close() {
    threads.shutdown();
  }
}
