package io.larder.backend.volume.maintenance;

import io.larder.backend.volume.block.SliceBlock;
import io.larder.backend.volume.format.SliceRef;
import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.BoundedExecutor;
import io.larder.base.concurrent.Environment;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicBoolean;
import java.util.function.Consumer;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;
import org.slf4j.event.Level;

/**
 * Deletes the objects of slices that nothing refers to. The metadata engine keeps each such slice's
 * reference count until its objects are gone. So nothing is leaked if the queue here overflows or
 * the process exits: {@link PeriodicCleanup} finds the slice again.
 */
public final class SliceDeleter implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(SliceDeleter.class);
  private static final int MAX_QUEUED = 50_000;

  private static final Duration WARN_EVERY = Duration.ofMinutes(10);

  private final Environment env;
  private final Consumer<SliceBlock> deletion;
  private final int blockBytes;
  private final boolean enabled;
  private final BoundedExecutor workers;
  private final AtomicBoolean hasMissedDeletions = new AtomicBoolean();

  /**
   * Set once the metadata has been emptied or replaced. A backup that is loaded in its place may
   * refer to the slices that are still queued.
   */
  private volatile boolean isVolumeGone;

  private long warningDueNanos;

  /** If {@code threads} is 0, deletion is disabled. */
  public SliceDeleter(Environment env, Consumer<SliceBlock> deletion, int blockBytes, int threads) {
    this.env = env;
    this.warningDueNanos = env.nanoTime();
    this.deletion = deletion;
    this.blockBytes = blockBytes;
    this.enabled = threads > 0;
    this.workers = new BoundedExecutor(env, "delete", Math.max(1, threads), MAX_QUEUED);
  }

  /**
   * Queues a deletion, or skips it if the queue is full. {@code afterwards} runs once all of the
   * slice's objects are gone.
   */
  public void deleteSoon(SliceRef slice, Runnable afterwards) {
    if (enabled && !workers.offer(() -> delete(slice, afterwards))) {
      hasMissedDeletions.set(true);
    }
  }

  /** As {@link #deleteSoon}, but waits if the queue is full. */
  void deleteBlocking(SliceRef slice, Runnable afterwards) {
    if (enabled) {
      workers.put(() -> delete(slice, afterwards));
    }
  }

  private void delete(SliceRef slice, Runnable afterwards) {
    if (isVolumeGone) {
      return;
    }
    try {
      SliceBlock.allOf(slice.id(), slice.sizeBytes(), blockBytes).forEach(deletion);
      afterwards.run();
    } catch (LarderException e) {
      if (e.reason() == Reason.WRONG_VOLUME) {
        isVolumeGone = true;
      }
      hasMissedDeletions.set(true);
      LOG.atLevel(isWarningDue(e) ? Level.WARN : Level.DEBUG)
          .log(
              "cannot delete slice {} yet, so it goes on taking space: {}",
              slice.id(),
              e.getMessage());
    }
  }

  private synchronized boolean isWarningDue(LarderException failure) {
    boolean isDue = failure.reason() != Reason.INTERRUPTED && env.nanoTime() - warningDueNanos >= 0;
    if (isDue) {
      warningDueNanos = env.nanoTime() + WARN_EVERY.toNanos();
    }
    return isDue;
  }

  /** Returns whether any deletion was skipped or has failed since the last call. */
  public boolean takeMissedDeletions() {
    return hasMissedDeletions.getAndSet(false);
  }

  boolean isEnabled() {
    return enabled;
  }

  public long queued() {
    return workers.unfinished();
  }

  public boolean awaitIdle(Duration timeout) {
    return workers.awaitIdle(timeout);
  }

  @Override
  public void close() {
    workers.close();
  }
}
