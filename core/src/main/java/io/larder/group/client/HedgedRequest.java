package io.larder.group.client;

import io.larder.os.buffer.Buffer;
import java.lang.foreign.MemorySegment;
import java.time.Duration;
import org.jspecify.annotations.Nullable;

/**
 * A request to one member that is backed up by a second attempt, the hedge, if the response is
 * late. The first of the two to deliver the data wins.
 *
 * <p>The hedge tries the rest of the read's route. It has a buffer of its own, so the original
 * request can continue: if the object store is down, a slow member is better than none.
 *
 * <p>A request to a fallback member also has a second kind of hedge. While that member is waiting
 * for the object store, the block's owners are retried, because one of them may have recovered.
 */
final class HedgedRequest implements AutoCloseable {
  /**
   * How long a member may send keep-alives, usually because it is downloading, before the request
   * is hedged anyway.
   */
  private static final Duration KEEP_ALIVE_HEDGE_DELAY = Duration.ofSeconds(10);

  private final PeerCall call = new PeerCall(this::onTick);
  private final GroupRead read;
  private final OutlierDetector outlierDetector;
  private final ClientCounters counters;
  private final HedgeExecutor executor;
  private final PeerClient peer;
  private final int step;
  private final boolean mayHedge;
  private HedgeExecutor.@Nullable Attempt hedge;
  private boolean isHedgeToOwners;
  private Duration nextOwnerRetry = GroupRead.OWNER_RETRY_INTERVAL;
  private boolean isFinished;

  /**
   * Prepares a request, which the caller then sends with {@link #call()}.
   *
   * @param step the member's position in the read's route
   * @param mayHedge false if this request is itself part of a hedge
   */
  HedgedRequest(
      GroupRead read,
      MembershipTracker tracker,
      HedgeExecutor executor,
      PeerClient peer,
      int step,
      boolean mayHedge) {
    this.read = read;
    this.outlierDetector = tracker.outlierDetector();
    this.counters = tracker.counters();
    this.executor = executor;
    this.peer = peer;
    this.step = step;
    this.mayHedge = mayHedge;
  }

  /** Returns the call for the original request. It is cancelled if the hedge wins. */
  PeerCall call() {
    return call;
  }

  /** Runs on the watchdog's thread, and decides whether to cancel the request or to hedge it. */
  private synchronized void onTick(PeerCall original) {
    if (isFinished) {
      return;
    }
    if (hedge != null && hedge.foundNothing()) {
      hedge.close();
      hedge = null;
      nextOwnerRetry = original.age().plus(GroupRead.OWNER_RETRY_INTERVAL);
    }
    if (read.hasTimedOut()) {
      original.cancel();
      return;
    }
    if (hedge != null) {
      return;
    }
    boolean isLate =
        original.timeSinceKeepAlive().compareTo(outlierDetector.hedgeDelay(read.lengthBytes()))
            >= 0;
    if (isLate && !peer.isUsable()) {
      original.cancel();
    } else if (!isLate && !read.isOwner(peer) && original.age().compareTo(nextOwnerRetry) >= 0) {
      tryStartHedge(/* toOwners= */ true);
    } else if (mayHedge && (isLate || original.age().compareTo(KEEP_ALIVE_HEDGE_DELAY) >= 0)) {
      tryStartHedge(/* toOwners= */ false);
    }
  }

  /**
   * Starts a hedge if a buffer is free and the budget allows it. Retrying the owners does not count
   * against the budget.
   */
  private void tryStartHedge(boolean toOwners) {
    Buffer spare = read.trySpareBuffer();
    if (spare == null) {
      return;
    } else if (!toOwners && !executor.trySpendCredit()) {
      spare.close();
      return;
    }
    counters.hedges().increment(toOwners ? 0 : 1);
    isHedgeToOwners = toOwners;
    hedge =
        executor.start(spare, toOwners ? read::peekAtOwners : this::readRestOfRoute, call::cancel);
  }

  private boolean readRestOfRoute(MemorySegment into) {
    read.continueAfter(step, into);
    return true;
  }

  /**
   * Waits for the hedge and copies its data, after the original request has failed or been
   * cancelled. Returns false if there is no hedge, or if it found nothing.
   */
  boolean awaitHedge(MemorySegment into) {
    HedgeExecutor.Attempt started;
    synchronized (this) {
      isFinished = true;
      started = hedge;
      if (started != null && started.isFilled() && !isHedgeToOwners) {
        outlierDetector.recordLateResponse(peer);
      }
    }
    return started != null && started.copyTo(into);
  }

  /** Abandons the hedge, if there is one. */
  @Override
  public synchronized void close() {
    isFinished = true;
    if (hedge != null) {
      hedge.close();
    }
  }
}
