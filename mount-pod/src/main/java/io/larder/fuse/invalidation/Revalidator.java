package io.larder.fuse.invalidation;

import com.github.benmanes.caffeine.cache.Caffeine;
import com.github.benmanes.caffeine.cache.LoadingCache;
import io.larder.base.LarderException;
import io.larder.base.concurrent.Environment;
import io.larder.base.concurrent.Threads;
import io.larder.fuse.protocol.NodeIds;
import io.larder.fuse.protocol.Notifications;
import io.larder.fuse.protocol.Responder;
import io.larder.fuse.recovery.SharedState;
import io.larder.vfs.FileSystem;
import io.larder.vfs.model.Attributes;
import java.time.Duration;
import java.util.concurrent.CompletableFuture;
import java.util.concurrent.Semaphore;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * Invalidates a file's outdated attributes and pages in the kernel, before an open or a lock gets
 * its reply.
 *
 * <p>An invalidation makes the kernel discard the GETATTR replies that are in flight, and their
 * callers continue with the old length and pages. So only one is sent for each version of a file.
 *
 * <p>The kernel marks new attributes valid before it drops the old pages, and a second reader can
 * get in between. So a lock waits until the pages are gone. An open need not, as the kernel drops
 * them itself before the call returns.
 */
public final class Revalidator {
  private static final Logger LOG = LoggerFactory.getLogger(Revalidator.class);
  private static final int MAX_FILES = 4096;
  private static final Duration TIMEOUT_WHEN_BUSY = Duration.ofSeconds(10);
  private static final CompletableFuture<Boolean> DONE = CompletableFuture.completedFuture(true);

  /** Real versions are odd numbers, so none equals this. */
  private static final long UNKNOWN = 0;

  /** The last invalidation of one file. */
  private static final class Invalidation {
    long version = UNKNOWN;
    long sinceNanos;
    boolean wasLocked;
    @Nullable CompletableFuture<Boolean> pagesGone;
  }

  private final Environment env;
  private final FileSystem fileSystem;
  private final KernelCache kernel;
  private final Notifier notifier;

  /**
   * An invalidation waits for the file's READs, which need threads. So only half of the threads may
   * wait for one with no timeout.
   */
  private final Semaphore unlimitedWaits = new Semaphore(SharedState.SLOTS / 2);

  private final boolean hasWritebackCache;
  private final LoadingCache<Long, Invalidation> files =
      Caffeine.newBuilder()
          .executor(Runnable::run)
          .maximumSize(MAX_FILES)
          .build(_ -> new Invalidation());

  /**
   * With {@code hasWritebackCache}, no other client may change the mount's files, so pages are
   * never invalidated.
   */
  public Revalidator(
      Environment env,
      FileSystem fileSystem,
      KernelCache kernel,
      Notifier notifier,
      boolean hasWritebackCache) {
    this.env = env;
    this.hasWritebackCache = hasWritebackCache;
    this.fileSystem = fileSystem;
    this.kernel = kernel;
    this.notifier = notifier;
  }

  /**
   * Revalidates for an open that began at this time. Returns whether the kernel's attributes were
   * current.
   */
  public boolean opened(Attributes file, long askedNanos, Responder responder) {
    if (kernel.hasAttributes(file)) {
      return true;
    }
    Invalidation last = files.get(file.inode());
    CompletableFuture<Boolean> gone;
    synchronized (last) {
      if (last.version == UNKNOWN || last.sinceNanos - askedNanos < 0) {
        invalidateAttributesOnce(last, file.inode(), file.version(), responder);
      }
      // If the file's users take locks, the next lock would invalidate the pages while this opener
      // reads them. So it is done now.
      gone = last.wasLocked ? invalidatePages(last, file.inode(), file) : DONE;
    }
    await(gone);
    kernel.attributesInvalidated(file);
    return false;
  }

  /** Revalidates for a lock that has just been granted. */
  public void locked(long inode, Responder responder) {
    Invalidation last = files.get(inode);
    CompletableFuture<Boolean> gone;
    synchronized (last) {
      Attributes file = attributesOf(inode);
      invalidateAttributesOnce(last, inode, file == null ? UNKNOWN : file.version(), responder);
      last.wasLocked = true;
      gone = invalidatePages(last, inode, file);
    }
    await(gone);
  }

  /** Invalidates the pages once for each version, or again if that has failed. */
  private CompletableFuture<Boolean> invalidatePages(
      Invalidation last, long inode, @Nullable Attributes file) {
    if (last.pagesGone == null || !last.pagesGone.getNow(true)) {
      boolean areCurrent =
          hasWritebackCache
              || (file != null && file.version() == last.version && kernel.hasPages(file));
      if (!areCurrent) {
        kernel.lengths().of(inode).setMayHavePages(false);
      }
      last.pagesGone =
          areCurrent ? DONE : notifier.invalidatePages(inode, 0, Notifications.TO_THE_END);
    }
    return last.pagesGone;
  }

  /**
   * Makes the next open or lock invalidate the file. Its version is unchanged, but the kernel may
   * show the writes that were lost.
   */
  public void writesLost(long inode) {
    kernel.writtenLocally(inode);
    files.invalidate(inode);
  }

  private void invalidateAttributesOnce(
      Invalidation last, long inode, long version, Responder responder) {
    if (version == UNKNOWN || version != last.version) {
      fileSystem.invalidateListedAttributes(NodeIds.inodeOf(inode));
      kernel.lengths().invalidated(inode);
      last.sinceNanos = env.nanoTime();
      responder.invalidateAttributes(inode);
      last.version = version;
      last.pagesGone = null;
    }
  }

  /**
   * Returns null if they cannot be fetched, as for a deleted file. The lock is held all the same.
   */
  private @Nullable Attributes attributesOf(long inode) {
    try {
      return fileSystem.attributes(inode);
    } catch (LarderException _) {
      return null;
    }
  }

  private void await(CompletableFuture<Boolean> gone) {
    boolean isUnlimited = unlimitedWaits.tryAcquire();
    try {
      if (!Threads.join(
          isUnlimited ? gone : env.completeOnTimeout(gone.copy(), false, TIMEOUT_WHEN_BUSY))) {
        LOG.warn("a lock is granted though the kernel may have old pages of its file");
      }
    } finally {
      unlimitedWaits.release(isUnlimited ? 1 : 0);
    }
  }
}
