package io.larder.fuse.invalidation;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.protocol.Notifications;
import io.larder.vfs.model.Name;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.function.Supplier;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Makes the kernel invalidate names and pages, through a child process.
 *
 * <p>These notifications wait for the file's requests that are in flight, and not even SIGKILL ends
 * that wait. A server that was killed in one would never exit, so its successor could never answer
 * those requests. The child, {@link NotifierMain}, waits in its place.
 *
 * <p>A watched mount keeps the child running. Any other mount starts it when it is needed, and lets
 * it exit when it has been idle for a while, which gives its memory back.
 */
public final class Notifier {
  private static final Logger LOG = LoggerFactory.getLogger(Notifier.class);
  private static final Duration RESTART_PAUSE = Duration.ofSeconds(1);
  private static final Duration IDLE_TIMEOUT = Duration.ofMinutes(5);

  private final Environment env;
  private final FuseDevice device;
  private final Supplier<Process> starter;
  private volatile @Nullable NotifierProcess child;
  private volatile boolean keepsRunning;

  /** The starter's process must run {@link NotifierMain}, and inherit only its standard output. */
  public Notifier(Environment env, FuseDevice device, Supplier<Process> starter) {
    this.env = env;
    this.device = device;
    this.starter = starter;
  }

  /**
   * Keeps a child running. {@code whenStarted} runs for each, as the last may have left work
   * undone.
   */
  void keepRunning(Runnable whenStarted) {
    keepsRunning = true;
    env.startLoop(
        "notifier",
        () -> {
          while (true) {
            try {
              NotifierProcess started = runningChild();
              whenStarted.run();
              LOG.warn("the notifier ended with code {}; starting another", started.awaitExit());
            } catch (LarderException e) {
              LOG.warn("changes may show late: {}", e.getMessage());
            }
            env.sleep(RESTART_PAUSE);
          }
        });
  }

  private synchronized NotifierProcess runningChild() {
    NotifierProcess running = child;
    if (running == null || running.isClosed()) {
      running = new NotifierProcess(env, device.startChild(starter));
      child = running;
      closeWhenIdle(running);
    }
    return running;
  }

  private void closeWhenIdle(NotifierProcess running) {
    if (!keepsRunning) {
      var _ =
          env.after(
              IDLE_TIMEOUT,
              () -> {
                if (!running.closeIfIdle()) {
                  closeWhenIdle(running);
                }
              });
    }
  }

  /** Queues the invalidation of a name until the next {@link #flush}. */
  void queueEntry(long directoryNode, Name name) {
    queue(Notifications.invalidateEntry(directoryNode, name));
  }

  /** Queues the invalidation of all of a file's pages until the next {@link #flush}. */
  void queuePages(long inode) {
    queue(Notifications.invalidatePages(inode, 0, Notifications.TO_THE_END));
  }

  /** With no child the message is dropped, as the next child's start invalidates everything. */
  private void queue(byte[] message) {
    NotifierProcess running = child;
    if (running != null) {
      running.queue(message);
    }
  }

  void flush() {
    NotifierProcess running = child;
    if (running != null) {
      running.flush();
    }
  }

  /**
   * Invalidates a range of a file's pages. This call returns once a child is ready for the work, so
   * a timeout on the result need not allow for its start. The result says whether the pages are
   * gone.
   */
  public CompletableFuture<Boolean> invalidatePages(long inode, long offset, long lengthBytes) {
    byte[] message = Notifications.invalidatePages(inode, offset, lengthBytes);
    // The child may exit just now, because it was idle or was killed, so a second one is tried.
    return CompletableFuture.completedFuture(false)
        .thenCompose(_ -> runningChild().sendAndConfirm(message))
        .thenCompose(
            isDone ->
                isDone
                    ? CompletableFuture.completedFuture(true)
                    : runningChild().sendAndConfirm(message))
        .exceptionally(
            failure -> {
              LOG.warn("cannot invalidate the pages of inode {}: {}", inode, failure.getMessage());
              return false;
            });
  }
}
