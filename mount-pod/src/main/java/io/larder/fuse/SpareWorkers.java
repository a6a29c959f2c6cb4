package io.larder.fuse;

import java.util.ArrayDeque;
import java.util.Deque;
import java.util.concurrent.Semaphore;

/**
 * Lets only a few threads wait for the kernel's next request, and keeps the others spare.
 *
 * <p>The kernel gives each request to the thread that has waited longest. If all threads waited
 * there, each request would run on a stack and a slot that had long left the processor's caches. A
 * spare thread is woken when no other is left waiting, so a request never waits for a busy thread
 * while one is idle.
 */
final class SpareWorkers {
  private final int maxWaiting;

  /** The signals of the spare threads. The one that worked last is first. */
  private final Deque<Semaphore> spare = new ArrayDeque<>();

  /** The threads that wait for a request, or have been woken to do so. */
  private int waiting;

  SpareWorkers(int maxWaiting) {
    this.maxWaiting = maxWaiting;
  }

  /**
   * Returns when the calling thread is to wait for a request. {@link #endWait} must follow.
   *
   * @param signal the thread's own semaphore, which has no permits
   */
  void beginWait(Semaphore signal) {
    synchronized (this) {
      if (waiting < maxWaiting) {
        waiting++;
        return;
      }
      spare.push(signal);
    }
    signal.acquireUninterruptibly();
  }

  void endWait() {
    Semaphore successor;
    synchronized (this) {
      successor = waiting == 1 ? spare.poll() : null;
      if (successor == null) {
        waiting--;
        return;
      }
    }
    successor.release();
  }
}
