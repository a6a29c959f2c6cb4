package io.larder.backend.volume.meta;

import io.larder.base.LarderException;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.vfs.spi.InodeWatcher;
import java.time.Duration;
import java.util.function.Supplier;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/** Polls a {@link ChangeFeed} for a watcher, and subscribes again whenever the feed fails. */
public final class ChangePoller implements AutoCloseable {
  private static final Logger LOG = LoggerFactory.getLogger(ChangePoller.class);
  private static final Duration POLL_EVERY = Duration.ofMillis(400);

  /** Together with {@link #POLL_EVERY}, this keeps the promise that a change shows within 2 s. */
  private static final Duration POLL_TIMEOUT = Duration.ofMillis(1400);

  private static final Duration PAUSE_AFTER_REFUSAL = Duration.ofMinutes(1);

  private final Environment env;
  private final Supplier<ChangeFeed> subscriber;
  private final InodeWatcher watcher;
  private final Thread thread;
  private volatile boolean closed;
  private boolean hasWarned;

  public ChangePoller(Environment env, Supplier<ChangeFeed> subscriber, InodeWatcher watcher) {
    this.env = env;
    this.subscriber = subscriber;
    this.watcher = watcher;
    this.thread = env.startLoop("tracker", this::run);
  }

  private void run() {
    while (!closed) {
      Duration pause = POLL_EVERY;
      try (ChangeFeed feed = subscriber.get()) {
        pollUntilBroken(feed);
      } catch (LarderException e) {
        pause = e.reason() == Reason.METADATA_DENIED ? PAUSE_AFTER_REFUSAL : pause;
        if (!hasWarned && !closed) {
          LOG.warn(e.getMessage());
        }
        hasWarned = true;
      } finally {
        watcher.lostTrack();
      }
      if (!closed) {
        env.park(pause);
      }
    }
  }

  private void pollUntilBroken(ChangeFeed feed) {
    if (hasWarned) {
      LOG.info("the metadata engine reports changes again");
    }
    hasWarned = false;
    for (long askedNanos = env.nanoTime();
        feed.poll(POLL_TIMEOUT, watcher::changed);
        askedNanos = env.nanoTime()) {
      watcher.caughtUp(askedNanos);
      env.sleep(POLL_EVERY);
    }
  }

  @Override
  public void close() {
    closed = true;
    thread.interrupt();
  }
}
