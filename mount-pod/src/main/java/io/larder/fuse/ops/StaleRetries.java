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
 * Recognises the kernel's second attempt at a path. After ESTALE it looks the path up again, but
 * only once. If another client replaces the file again in that moment, the open must succeed all
 * the same, as the name has existed throughout.
 *
 * <p>Threads and inodes share a fixed number of cells. All threads that the mount cannot see are
 * thread 0.
 */
public final class StaleRetries {
  private static final int CELLS = 1 << 10;
  private static final Duration RETRY_WITHIN = Duration.ofSeconds(3);

  /** A thread or an inode, and until when it counts. */
  private record Mark(long subject, long untilNanos) {}

  private final Environment env;
  private final AtomicReferenceArray<@Nullable Mark> threads = new AtomicReferenceArray<>(CELLS);
  private final AtomicReferenceArray<@Nullable Mark> inodes = new AtomicReferenceArray<>(CELLS);

  /** Which thread was last told, of an inode in the trash, that it is stale. */
  private final AtomicLongArray toldOfTrash = new AtomicLongArray(CELLS);

  public StaleRetries(Environment env) {
    this.env = env;
  }

  /**
   * The error for a failure. The kernel may still know a file by the name that another client has
   * just taken from it. If it comes back after ESTALE, the path does lead into the trash.
   */
  public int errnoOf(Reason reason, FuseRequest request) {
    int errno = Errno.of(reason);
    long asker = Hashing.mix(request.pid(), request.inode());
    if (reason == Reason.IN_TRASH && toldOfTrash.getAndSet(cellOf(request.pid()), asker) != asker) {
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

  /** A thread that is retrying has found this file under a name. */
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
