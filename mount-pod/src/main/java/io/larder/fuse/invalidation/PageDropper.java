package io.larder.fuse.invalidation;

import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.fuse.FuseDevice;
import io.larder.fuse.recovery.SharedState;
import java.io.IOException;
import java.io.OutputStream;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Has the kernel drop a file's pages, and tells when it has. For the reason that {@link Notifier}
 * gives, a child makes the call. Here that is a {@code cat}, which costs no memory between calls.
 */
public final class PageDropper {
  public static final long TO_THE_END = 0;

  private static final Logger LOG = LoggerFactory.getLogger(PageDropper.class);
  private static final Duration CROWDED_PATIENCE = Duration.ofSeconds(10);

  private final Environment env;
  private final FuseDevice device;

  /** A drop waits for the file's reads, so some slots must come free for them in the end. */
  private final Semaphore patientSlots = new Semaphore(SharedState.SLOTS / 2);

  public PageDropper(Environment env, FuseDevice device) {
    this.env = env;
    this.device = device;
  }

  /** Completes with whether they are gone. */
  public CompletableFuture<Boolean> drop(long inode, long offset, long lengthBytes) {
    try {
      Process child = device.startChild(PageDropper::startChild);
      try (OutputStream input = child.getOutputStream()) {
        input.write(Notifier.droppingPages(inode, offset, lengthBytes));
      }
      return child.onExit().thenApply(ended -> ended.exitValue() == 0);
    } catch (IOException | LarderException e) {
      LOG.warn("cannot drop the pages of inode {}: {}", inode, LarderException.describe(e));
      return CompletableFuture.completedFuture(false);
    }
  }

  private static Process startChild() {
    try {
      return new ProcessBuilder("cat")
          .redirectOutput(ProcessBuilder.Redirect.INHERIT)
          .redirectError(ProcessBuilder.Redirect.INHERIT)
          .start();
    } catch (IOException e) {
      throw LarderException.system("start cat", e);
    }
  }

  void await(CompletableFuture<Boolean> gone) {
    boolean isPatient = patientSlots.tryAcquire();
    try {
      if (!Threads.join(
          isPatient ? gone : env.completeOnTimeout(gone.copy(), false, CROWDED_PATIENCE))) {
        LOG.warn("a lock is granted though the kernel may have old pages of its file");
      }
    } finally {
      patientSlots.release(isPatient ? 1 : 0);
    }
  }
}
