package io.larder.fuse.invalidation;

/**
 * Lower and upper bounds on the length that the kernel has cached for a file. The kernel appends at
 * that length without asking the server. It ignores some replies that would change the length, so
 * the server cannot know it exactly.
 */
public final class KernelLength {
  private long atLeast;
  private long atMost = Long.MAX_VALUE;
  private volatile boolean mayHavePages = true;

  /** The kernel is known to have this length. */
  synchronized void is(long lengthBytes) {
    atLeast = lengthBytes;
    atMost = lengthBytes;
  }

  /**
   * Widens the bounds, as the kernel is about to get a reply from which it may take this length.
   */
  public synchronized void mayBecome(long lengthBytes) {
    atLeast = Math.min(atLeast, lengthBytes);
    atMost = Math.max(atMost, lengthBytes);
  }

  /** Records a successful write, which in the kernel's view ended at this offset. */
  public synchronized void written(long end) {
    atLeast = Math.max(atLeast, end);
    atMost = Math.max(atMost, end);
  }

  public synchronized long atLeast() {
    return atLeast;
  }

  /**
   * Returns whether the offset could be the end of the file, as the kernel has it or as it is
   * stored.
   */
  public synchronized boolean mayBe(long offset, long storedLength) {
    return offset >= Math.min(atLeast, storedLength) && offset <= Math.max(atMost, storedLength);
  }

  /**
   * False from an invalidation of the file's pages until the next read, or write of a whole page.
   */
  public boolean mayHavePages() {
    return mayHavePages;
  }

  public void setMayHavePages(boolean may) {
    mayHavePages = may;
  }
}
