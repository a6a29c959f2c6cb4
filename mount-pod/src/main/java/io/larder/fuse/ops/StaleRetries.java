package io.larder.fuse.ops;

import io.larder.base.Hashing;
import io.larder.base.Reason;
import io.larder.base.concurrent.Environment;
import io.larder.fuse.protocol.FuseRequest;
import io.larder.os.Errno;
import java.time.Duration;
import java.util.concurrent.atomic.AtomicLongArray;
import java.util.concurrent.atomic.AtomicReferenceArray;
import org.jspecify.annotations.Nullable;

/**
 * Recognises the kernel's second attempt at a path. After ESTALE the kernel looks the path up
 * again, but only once. If another client replaces the file again at that moment, the open must
 * still succeed, because the name has existed throughout.
 *
 * <p>Threads and inodes are kept in fixed tables, where a newer entry overwrites an older one.
 * Threads in a PID namespace that the mount cannot see all have the id 0.
 */
public final class StaleRetries {
  private static final int CELLS = 1 << 10;
  private static final Duration RETRY_WITHIN = Duration.ofSeconds(3);

  /** A thread id or an inode, and when the entry expires. */
  private record Mark(long subject, long untilNanos) {}

  private final Environment env;
  private final AtomicReferenceArray<@Nullable Mark> threads = new AtomicReferenceArray<>(CELLS);
  private final AtomicReferenceArray<@Nullable Mark> inodes = new AtomicReferenceArray<>(CELLS);

  /** For each thread, the inode in the trash for which it last got ESTALE. */
  private final AtomicLongArray staleInTrash = new AtomicLongArray(CELLS);

  public StaleRetries(Environment env) {
    this.env = env;
  }

  /**
   * Returns the errno for a failure. A file in the trash first gives ESTALE, as the kernel may
   * still know it by the name that another client has just taken from it. If the same thread comes
   * back, its path really leads into the trash.
   */
  public int errnoOf(Reason reason, FuseRequest request) {
    int errno = Errno.of(reason);
    long asker = Hashing.mix(request.pid(), request.inode());
    if (reason == Reason.IN_TRASH
        && staleInTrash.getAndSet(cellOf(request.pid()), asker) != asker) {
      errno = Errno.ESTALE;
    }
    if (errno == Errno.ESTALE) {
      mark(threads, request.pid());
    }
    return errno;
  }

  boolean isRetrying(int thread) {
    return isMarked(threads, thread);
  }

  /** Records that a retrying thread has found this file under a name. */
  void found(long inode) {
    mark(inodes, inode);
  }

  boolean wasJustFound(long inode) {
    return isMarked(inodes, inode);
  }

  void opened(int thread) {
    if (thread != 0 && isRetrying(thread)) {
      threads.set(cellOf(thread), null);
    }
  }

  private void mark(AtomicReferenceArray<@Nullable Mark> cells, long subject) {
    cells.set(cellOf(subject), new Mark(subject, env.nanoTime() + RETRY_WITHIN.toNanos()));
  }

  private boolean isMarked(AtomicReferenceArray<@Nullable Mark> cells, long subject) {
    Mark mark = cells.get(cellOf(subject));
    return mark != null && mark.subject() == subject && env.nanoTime() - mark.untilNanos() < 0;
  }

  private static int cellOf(long subject) {
    return (int) subject & (CELLS - 1);
  }
}
