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
 * The threads that make one disk's reads, or its writes, so that no caller depends on the disk to
 * come back. A lane that keeps failing or stands still is set aside: calls then fail at once, until
 * a probe succeeds. The two are apart because a disk that takes no writes can often still serve.
 */
final class DiskExecutor implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(DiskExecutor.class);
  private static final Duration POLL = Duration.ofMillis(100);
  private static final Duration PROBE_EVERY = Duration.ofSeconds(1);
  private static final Duration LONGEST_PAUSE = Duration.ofSeconds(30);

  /** Three failures set a lane aside, and ten successes make up for one. */
  private static final int FAILURE_COST = 10;

  private static final int TOO_COSTLY = 21;

  interface Work<T> {
    T run(RevocableBuffer loan) throws IOException;
  }

  interface Probe {
    void run() throws IOException;
  }

  private final Environment env;
  private final String name;
  private final Duration patience;
  private final Duration deadline;
  private final Probe probe;
  private final ThreadPoolExecutor threads;
  private volatile long progressNanos;
  private final CircuitBreaker<String> breaker;
  private int cost;

  /**
   * @param name as in "reading from /disk"
   * @param patience how long the whole lane may stand still
   * @param deadline how long one call may take while others advance
   */
  DiskExecutor(
      Environment env,
      String name,
      int threads,
      Duration patience,
      Duration deadline,
      Probe probe) {
    this.env = env;
    this.progressNanos = env.nanoTime();
    this.breaker = new CircuitBreaker<>(env, LONGEST_PAUSE);
    this.name = name;
    this.patience = patience;
    this.deadline = deadline;
    this.probe = probe;
    this.threads = env.pool("cache-disk", threads);
  }

  /** Why it is set aside; empty if it is not. */
  String trouble() {
    return requireNonNullElse(breaker.cause(), "");
  }

  boolean isWell() {
    return breaker.state() == null;
  }

  /** The work's result, or empty if it failed or was given up. The memory is borrowed. */
  <T> Optional<T> call(MemorySegment memory, Work<T> work) {
    if (!isWell()) {
      return Optional.empty();
    }
    var loan = new RevocableBuffer(memory, this::progress);
    var result = new CompletableFuture<Optional<T>>();
    Runnable task = () -> run(work, loan, result);
    try {
      threads.execute(task);
      await(result);
    } catch (RejectedExecutionException _) {
      // The cache was closed.
    } finally {
      loan.revoke();
      if (result.complete(Optional.empty())) {
        threads.remove(task);
      }
    }
    return result.join();
  }

  private <T> void run(Work<T> work, RevocableBuffer loan, CompletableFuture<Optional<T>> result) {
    try {
      T value = work.run(loan);
      succeeded();
      if (!result.complete(Optional.of(value)) && value instanceof Optional<?> late) {
        late.filter(OpenBlock.class::isInstance)
            .map(OpenBlock.class::cast)
            .ifPresent(OpenBlock::close);
      }
    } catch (IOException | RuntimeException e) {
      if (!result.isDone()) {
        failed(LarderException.describe(e));
      }
      result.complete(Optional.empty());
    }
  }

  /** Counts polls and not time, so that a pause of this whole process is not blamed on the disk. */
  private void await(CompletableFuture<?> result) {
    long seenNanos = progressNanos;
    long stillPolls = 0;
    for (long polls = 1; isWell(); polls++) {
      try {
        if (env.await(result, POLL)) {
          return;
        }
        stillPolls = seenNanos == progressNanos ? stillPolls + 1 : 0;
        seenNanos = progressNanos;
        if (stillPolls >= patience.dividedBy(POLL)) {
          setAside("it did not answer for " + patience.toSeconds() + " s");
        } else if (polls >= deadline.dividedBy(POLL)) {
          failed("a call took over " + deadline.toSeconds() + " s");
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
    cost = Math.max(0, cost - 1);
  }

  private synchronized void failed(String why) {
    LOG.debug("{} failed: {}", name, why);
    cost += FAILURE_COST;
    if (cost >= TOO_COSTLY) {
      setAside(why);
    }
  }

  /** A lane that fails again soon after it was taken back stays aside for longer each time. */
  synchronized void setAside(String why) {
    if (!threads.isShutdown() && breaker.open(why, env.nanoTime(), LONGEST_PAUSE)) {
      LOG.warn("{} is set aside: {}", name, why);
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
      return env.nanoTime() - start < patience.toNanos();
    } catch (IOException | RuntimeException e) {
      LOG.debug("{} stays aside: {}", name, LarderException.describe(e));
      return false;
    }
  }

  private synchronized void probed(boolean passed) {

    if (passed) {
      LOG.info("{} is taken back", name);
      cost = 0;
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
