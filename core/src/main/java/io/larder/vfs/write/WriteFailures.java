package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.vfs.recovery.FileMarks;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The last failure of one file's writes, and a count of the handles that must report it. Each
 * handle remembers the failure that the file had when it was opened, and reports any other one.
 * Failures are compared by identity.
 */
@SuppressWarnings("ReferenceEquality")
public final class WriteFailures {
  private static final Logger LOG = LoggerFactory.getLogger(WriteFailures.class);

  private final long inode;
  private final Uploader uploader;
  private int handles;
  private int failedHandles;
  private volatile @Nullable LarderException last;

  WriteFailures(long inode, Uploader uploader) {
    this.inode = inode;
    this.uploader = uploader;
  }

  /** Registers a new handle. Returns the earlier failure, which that handle must not report. */
  public synchronized @Nullable LarderException attach() {
    handles++;
    return last;
  }

  /**
   * Unregisters a handle. Once no handle is left to report the failure, it is removed from the
   * recovery state, unless failures are permanent.
   */
  public synchronized void detach(@Nullable LarderException known) {
    handles--;
    if (last != known && --failedHandles == 0 && !uploader.policy().failureIsPermanent()) {
      uploader.recovery().marks().set(inode, FileMarks.Mark.WRITES_LOST, false);
    }
  }

  /** Records a failure, which the handles that are open now will report, even after a take-over. */
  public synchronized void add(LarderException cause) {
    last = cause;
    failedHandles = handles;
    uploader
        .recovery()
        .marks()
        .set(
            inode,
            FileMarks.Mark.WRITES_LOST,
            handles > 0 || uploader.policy().failureIsPermanent());
    String writer = uploader.recordFailure(inode, cause);
    LOG.error("writes to inode {}{} were not stored: {}", inode, writer, cause.getMessage());
  }

  public synchronized int handleCount() {
    return handles;
  }

  public @Nullable LarderException last() {
    return last;
  }

  public void throwIfAnySince(@Nullable LarderException known) {
    LarderException failure = last;
    if (failure != null && failure != known) {
      throw failure;
    }
  }
}
