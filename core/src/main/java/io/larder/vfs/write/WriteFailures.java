package io.larder.vfs.write;

import io.larder.base.LarderException;
import io.larder.vfs.recovery.FileMarks;
import org.jspecify.annotations.Nullable;
import org.slf4j.Logger;
import org.slf4j.LoggerFactory;

/**
 * The last failure of one file's writes, and the handles that have to report it. A handle keeps the
 * one it saw at its open, and reports any other.
 */
@SuppressWarnings("ReferenceEquality")
public final class WriteFailures {
  private static final Logger LOG = LoggerFactory.getLogger(WriteFailures.class);

  private final long inode;
  private final Uploader uploads;
  private int handles;
  private int failedHandles;
  private volatile @Nullable LarderException last;

  WriteFailures(long inode, Uploader uploads) {
    this.inode = inode;
    this.uploads = uploads;
  }

  /** Counts a handle in, and returns the failure that it is not to report. */
  public synchronized @Nullable LarderException attach() {
    handles++;
    return last;
  }

  /** Once no handle is left to report the failure, a successor need not know of it. */
  public synchronized void detach(@Nullable LarderException known) {
    handles--;
    if (last != known && --failedHandles == 0 && !uploads.policy().failureIsPermanent()) {
      uploads.journal().marks().set(inode, FileMarks.Mark.WRITES_LOST, false);
    }
  }

  /** Has the handles that are open now report this, also through a successor. */
  public synchronized void add(LarderException cause) {
    last = cause;
    failedHandles = handles;
    uploads.journal().marks().set(inode, FileMarks.Mark.WRITES_LOST, true);
    uploads.countFailure();
    LOG.error("writes to inode {} were not stored: {}", inode, cause.getMessage());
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
