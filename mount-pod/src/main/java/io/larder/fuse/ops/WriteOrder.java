package io.larder.fuse.ops;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.fuse.protocol.Opcode;
import io.larder.fuse.protocol.WriteRequest;
import io.larder.fuse.recovery.StateFile;
import java.time.Duration;
import java.util.HashMap;
import java.util.Map;
import java.util.NavigableSet;
import java.util.TreeSet;
import java.util.concurrent.atomic.AtomicLong;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.function.BooleanSupplier;

/**
 * Keeps a file's direct writes in the order in which the kernel sent them. The kernel splits a
 * large or asynchronous write into requests that run at once, and an append is right only if they
 * are applied in order.
 *
 * <p>The kernel numbers its requests without gaps and hands them out in that order, but the thread
 * that got an earlier one may be slower to report it. So every request is recorded as it arrives,
 * and a write waits for the gaps before it to be filled.
 */
public final class WriteOrder {
  private static final int REMEMBERED = 1 << 13;

  /**
   * A request never arrives if its caller is killed first. After this long, a gap is taken to be
   * such a request.
   */
  private static final Duration GAP_TIMEOUT = Duration.ofSeconds(2);

  private static final Duration GAP_POLL = Duration.ofNanos(50_000);
  private static final Duration LONGEST_POLL = Duration.ofMillis(10);

  /** From Linux 4.20 the odd numbers are those of interrupts. */
  private static final int EVEN_NUMBERS_MINOR = 28;

  private final Environment env;
  private final StateFile header;
  private final AtomicLongArray arrived = new AtomicLongArray(REMEMBERED);

  /** Every request up to this number has arrived, or never will. */
  private final AtomicLong complete = new AtomicLong();

  /** The requests of each file whose bytes are not yet accepted. */
  private final Map<Long, NavigableSet<Long>> waiting = new HashMap<>();

  public WriteOrder(Environment env, StateFile header) {
    this.env = env;
    this.header = header;
  }

  /** Records a request. Its thread must call this before it does anything else. */
  public void arrived(FuseRequest request) {
    if (request.opcode() == Opcode.INTERRUPT && step() == 2) {
      return;
    }
    if (WriteRequest.isDirect(request)) {
      enqueue(request.inode(), request.unique());
    }
    arrived.set(cellOf(request.unique()), request.unique());
  }

  /** Declares that no request up to this number is still to arrive. */
  public void startAfter(long unique) {
    complete.accumulateAndGet(unique, Math::max);
  }

  synchronized void enqueue(long inode, long unique) {
    waiting.computeIfAbsent(inode, _ -> new TreeSet<>()).add(unique);
  }

  /** Returns once every request that the kernel sent before this one has arrived. */
  public void awaitEarlier(long unique) {
    long waitedNanos = 0;
    int step = step();
    long next = Math.max(complete.get() + step, unique - REMEMBERED / 2);
    while (next < unique) {
      // A higher number in the cell means that this request arrived long ago.
      if (arrived.get(cellOf(next)) >= next || next <= complete.get()) {
        next += step;
      } else if (waitedNanos > GAP_TIMEOUT.toNanos()) {
        break;
      } else {
        long before = env.nanoTime();
        env.park(GAP_POLL);
        // If the whole process was paused, the other thread could not run either, so that time
        // does not count.
        waitedNanos += Math.min(env.nanoTime() - before, LONGEST_POLL.toNanos());
      }
    }
    startAfter(unique);
  }

  private int step() {
    return header.kernelMinor() >= EVEN_NUMBERS_MINOR ? 2 : 1;
  }

  private static int cellOf(long unique) {
    return (int) unique & (REMEMBERED - 1);
  }

  /** Whether no earlier write of the file is waiting. */
  public synchronized boolean hasTurn(long inode, long unique) {
    NavigableSet<Long> writes = waiting.get(inode);
    return writes == null || !writes.contains(unique) || writes.first() == unique;
  }

  /** Returns false if the turn has not come in this time. */
  public boolean awaitTurn(long inode, long unique, Duration timeout) {
    return await(() -> hasTurn(inode, unique), timeout);
  }

  /** Gives the file's other writes a moment to be accepted, so that one upload serves them all. */
  void awaitOthers(long inode, Duration timeout) {
    var _ = await(() -> !waiting.containsKey(inode), timeout);
  }

  private synchronized boolean await(BooleanSupplier condition, Duration timeout) {
    long deadline = env.nanoTime() + timeout.toNanos();
    try {
      while (!condition.getAsBoolean()) {
        long left = deadline - env.nanoTime();
        if (left <= 0) {
          return false;
        }
        env.waitOn(this, Duration.ofNanos(left));
      }
      return true;
    } catch (InterruptedException e) {
      throw LarderException.interrupted();
    }
  }

  /**
   * Lets the file's next write run, as this one was accepted or refused. It may be called twice.
   */
  public synchronized void passTurn(long inode, long unique) {
    NavigableSet<Long> writes = waiting.get(inode);
    if (writes != null && writes.remove(unique)) {
      if (writes.isEmpty()) {
        waiting.remove(inode);
      }
      notifyAll();
    }
  }
}
