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
 * Deletes the objects of slices that nothing refers to. Redis keeps the list, as counts below 0,
 * and each is dropped only after its objects. So the queue here may overflow, or end with the
 * process.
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
  private final AtomicBoolean behind = new AtomicBoolean();
  private long warningDueNanos;

  /** With no threads it deletes nothing. */
  public SliceDeleter(Environment env, Consumer<SliceBlock> deletion, int blockBytes, int threads) {
    this.env = env;
    this.warningDueNanos = env.nanoTime();
    this.deletion = deletion;
    this.blockBytes = blockBytes;
    this.enabled = threads > 0;
    this.workers = new BoundedExecutor(env, "delete", Math.max(1, threads), MAX_QUEUED);
  }

  /** Never waits. {@code afterwards} runs once all the slice's objects are gone. */
  public void deleteSoon(SliceRef slice, Runnable afterwards) {
    if (enabled && !workers.offer(() -> delete(slice, afterwards))) {
      behind.set(true);
    }
  }

  /** Waits for room in the queue. */
  void deleteInTurn(SliceRef slice, Runnable afterwards) {
    if (enabled) {
      workers.put(() -> delete(slice, afterwards));
    }
  }

  private void delete(SliceRef slice, Runnable afterwards) {
    try {
      SliceBlock.allOf(slice.id(), slice.sizeBytes(), blockBytes).forEach(deletion);
      afterwards.run();
    } catch (LarderException e) {
      behind.set(true);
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

  /** Whether any slice was dropped or failed since the last call. */
  public boolean takeBehind() {
    return behind.getAndSet(false);
  }

  boolean isEnabled() {
    return enabled;
  }

  public long queued() {
    return workers.unfinished();
  }

  public boolean awaitIdle(Duration patience) {
    return workers.awaitIdle(patience);
  }

  @Override
  public void close() {
    workers.close();
  }
}
