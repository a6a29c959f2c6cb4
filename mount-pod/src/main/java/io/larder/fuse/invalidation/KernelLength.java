package io.larder.fuse.invalidation;

/**
 * Bounds on the length that the kernel has of a file. The kernel appends at that length without
 * asking, and ignores some answers that would change it, so it cannot be known exactly.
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

  /** The kernel is about to get an answer from which it may take this length. */
  public synchronized void mayBecome(long lengthBytes) {
    atLeast = Math.min(atLeast, lengthBytes);
    atMost = Math.max(atMost, lengthBytes);
  }

  /** A write has succeeded, which in the kernel's view ended here. */
  public synchronized void written(long end) {
    atLeast = Math.max(atLeast, end);
    atMost = Math.max(atMost, end);
  }

  public synchronized long atLeast() {
    return atLeast;
  }

  /** Whether the kernel, or else the file as it is stored, may end here. */
  public synchronized boolean mayBe(long offset, long storedLength) {
    return offset >= Math.min(atLeast, storedLength) && offset <= Math.max(atMost, storedLength);
  }

  /** False from a drop of the file's pages until the next read, or write of a whole page. */
  public boolean mayHavePages() {
    return mayHavePages;
  }

  public void setMayHavePages(boolean may) {
    mayHavePages = may;
  }
}
