package io.larder.fuse.ops;

import static java.util.Objects.requireNonNullElseGet;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Cancellation;
import io.larder.base.concurrent.Environment;
import io.larder.base.metrics.Metric;
import io.larder.base.metrics.Metrics;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.invalidation.Revalidator;
import io.larder.fuse.protocol.Responder;
import io.larder.os.Errno;
import io.larder.os.shm.SharedTable;
import io.larder.vfs.FileSystem;
import java.time.Duration;
import java.util.Comparator;
import java.util.HashSet;
import java.util.LinkedHashMap;
import java.util.LinkedHashSet;
import java.util.Optional;
import java.util.Queue;
import java.util.SequencedMap;
import java.util.SequencedSet;
import java.util.Set;
import java.util.concurrent.ConcurrentLinkedQueue;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The requests that wait for a lock. Each is retried less and less often, and at once when this
 * mount releases a lock on its file. An attempt may wait for the file's uploads, so it runs on a
 * virtual thread, one at a time for each file. The waiters are in shared memory, so they outlive a
 * server.
 */
public final class LockWaiters {
  private static final Logger LOG = LoggerFactory.getLogger(LockWaiters.class);
  private static final long FIRST_PAUSE_NANOS = Duration.ofMillis(2).toNanos();
  private static final long MAX_PAUSE_NANOS = Duration.ofMillis(250).toNanos();
  private static final int REMEMBERED_INTERRUPTS = 1024;

  private static final class Waiter {
    final LockRequest request;
    final int row;
    long pauseNanos = FIRST_PAUSE_NANOS;
    long dueNanos;
    final Cancellation cancellation = new Cancellation();
    boolean beingTried;
    boolean interrupted;

    Waiter(LockRequest request, int row, long nowNanos) {
      this.dueNanos = nowNanos + FIRST_PAUSE_NANOS;
      this.request = request;
      this.row = row;
    }
  }

  private final Environment env;
  private final FuseDevice device;
  private final FileSystem fileSystem;
  private final Revalidator revalidator;
  private final SharedTable rows;
  private final SequencedMap<Long, Waiter> waiters = new LinkedHashMap<>();

  /** Interrupts that arrived while another thread was still working on their requests. */
  private final SequencedSet<Long> earlyInterrupts = new LinkedHashSet<>();

  private final Set<Long> filesBeingTried = new HashSet<>();
  private final Queue<Responder> idleResponders = new ConcurrentLinkedQueue<>();
  private boolean isRunning;
  private volatile boolean stopped;

  public LockWaiters(
      Environment env,
      FuseDevice device,
      FileSystem fileSystem,
      Revalidator revalidator,
      SharedTable rows,
      Metrics metrics) {
    this.env = env;
    this.device = device;
    this.revalidator = revalidator;
    this.fileSystem = fileSystem;
    this.rows = rows;
    rows.rows()
        .forEach(
            (row, values) ->
                waiters.put(values[0], new Waiter(LockRequest.ofRow(values), row, env.nanoTime())));
    metrics.gauge(Metric.LOCK_WAITERS, this::count);
  }

  private synchronized long count() {
    return waiters.size();
  }

  /**
   * Starts the thread that schedules attempts, if there are waiters. It ends when there are none.
   */
  public synchronized void start() {
    if (!isRunning && !waiters.isEmpty()) {
      env.startLoop(
          "lock-waiters",
          () -> {
            for (Waiter next = takeDue(); next != null && !stopped; next = takeDue()) {
              startAttempt(next);
            }
          });
      isRunning = true;
    }
  }

  private void startAttempt(Waiter waiter) {
    env.startVirtual(
        "lock-attempt",
        () -> {
          Responder responder =
              requireNonNullElseGet(idleResponders.poll(), () -> new Responder(device));
          waiter.cancellation.run(() -> attempt(waiter, responder));
          idleResponders.add(responder);
        });
  }

  /** Leaves the waiters to the next server. */
  public void stop() {
    stopped = true;
  }

  /** Adds a waiter. From now on this class replies to the request. */
  synchronized void add(LockRequest request, Responder responder) {
    if (earlyInterrupts.remove(request.unique())) {
      responder.sendStatus(request.unique(), Errno.EINTR);
    } else if (!waiters.containsKey(request.unique())) {
      rows.add(request.toRow())
          .ifPresentOrElse(
              row -> waiters.put(request.unique(), new Waiter(request, row, env.nanoTime())),
              () -> responder.sendStatus(request.unique(), Errno.ENOLCK));
      start();
      notifyAll();
    }
  }

  synchronized void interrupt(long unique, Responder responder) {
    Waiter waiter = waiters.get(unique);
    if (waiter == null) {
      earlyInterrupts.add(unique);
      if (earlyInterrupts.size() > REMEMBERED_INTERRUPTS) {
        earlyInterrupts.removeFirst();
      }
    } else if (waiter.beingTried) {
      waiter.interrupted = true;
      waiter.cancellation.cancel();
    } else {
      answer(waiter, Errno.EINTR, responder);
    }
  }

  synchronized void lockChanged(long inode) {
    long now = env.nanoTime();
    for (Waiter waiter : waiters.values()) {
      if (waiter.request.inode() == inode) {
        waiter.dueNanos = now;
        notifyAll();
      }
    }
  }

  /** Waits until an attempt is due. Returns null once there are no waiters. */
  private synchronized @Nullable Waiter takeDue() {
    while (!waiters.isEmpty()) {
      long now = env.nanoTime();
      Optional<Waiter> first =
          waiters.values().stream()
              .filter(waiter -> !filesBeingTried.contains(waiter.request.inode()))
              .min(Comparator.comparingLong(waiter -> waiter.dueNanos - now));
      if (first.isPresent() && first.get().dueNanos - now <= 0) {
        Waiter waiter = first.get();
        waiter.beingTried = true;
        filesBeingTried.add(waiter.request.inode());
        // With many waiters each is tried less often, so that they cannot flood Redis.
        waiter.pauseNanos =
            Math.min(
                waiter.pauseNanos * 3 / 2,
                Math.max(MAX_PAUSE_NANOS, waiters.size() * FIRST_PAUSE_NANOS));
        waiter.dueNanos = now + env.random().nextLong(waiter.pauseNanos / 2, waiter.pauseNanos);
        return waiter;
      }
      try {
        env.waitOn(
            this,
            Duration.ofNanos(first.map(waiter -> waiter.dueNanos - now).orElse(Long.MAX_VALUE)));
      } catch (InterruptedException e) {
        throw LarderException.interrupted();
      }
    }
    isRunning = false;
    return null;
  }

  private void attempt(Waiter waiter, Responder responder) {
    int status;
    try {
      status =
          waiter.request.attempt(fileSystem.locks(), revalidator, responder) ? 0 : Errno.EAGAIN;
    } catch (RuntimeException | StackOverflowError | LinkageError e) {
      if (stopped) {
        return;
      } else if (e instanceof LarderException known && known.reason() == Reason.CANCELLED) {
        status = Errno.EINTR;
      } else {
        LOG.error("EIO for a lock on inode {}: {}", waiter.request.inode(), e.getMessage());
        status = Errno.EIO;
      }
    }
    synchronized (this) {
      waiter.beingTried = false;
      filesBeingTried.remove(waiter.request.inode());
      notifyAll();
      if (status != Errno.EAGAIN || waiter.interrupted) {
        answer(waiter, status == Errno.EAGAIN ? Errno.EINTR : status, responder);
      }
    }
  }

  private void answer(Waiter waiter, int errno, Responder responder) {
    responder.sendStatus(waiter.request.unique(), errno);
    waiters.remove(waiter.request.unique());
    rows.remove(waiter.row);
    notifyAll();
  }
}
